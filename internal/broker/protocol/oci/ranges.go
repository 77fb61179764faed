package oci

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/postern-dev/postern/internal/denial"
)

const maxRanges = 100

func badRange(header, value string) error {
	return invalid(codeRangeInvalid, "%s is %s, which is no valid range", header, denial.Quote(value)).WithStatus(http.StatusRequestedRangeNotSatisfiable)
}

func parseOffset(text string) (int64, bool) {
	offset, err := strconv.ParseUint(text, 10, 62)
	return int64(offset), err == nil
}

// parseSpan reads a range as uploads write it: 0-1023, with no unit, and both ends included.
// https://github.com/opencontainers/distribution-spec/blob/v1.1.1/spec.md#pushing-a-blob-in-chunks
func parseSpan(text string) (start, end int64, ok bool) {
	first, last, _ := strings.Cut(text, "-")
	start, hasStart := parseOffset(first)
	end, hasEnd := parseOffset(last)
	return start, end, hasStart && hasEnd && start <= end
}

// checkChunkRange checks a chunk's Content-Range against its length, which is -1 if unknown.
func checkChunkRange(values []string, length int64) error {
	if len(values) == 0 {
		return nil
	}
	text := strings.Join(values, ",")
	switch start, end, ok := parseSpan(text); {
	case !ok:
		return badRange("Content-Range", text)
	case length >= 0 && length != end-start+1:
		return invalid(codeSizeInvalid, "Content-Range covers %d bytes, but Content-Length is %d", end-start+1, length)
	}
	return nil
}

// checkDownloadRange checks a Range header.
// https://www.rfc-editor.org/rfc/rfc9110#section-14.2
func checkDownloadRange(values []string) error {
	if len(values) == 0 {
		return nil
	}
	text := strings.Join(values, ",")
	list, ok := strings.CutPrefix(text, "bytes=")
	if !ok || strings.Count(list, ",") >= maxRanges {
		return badRange("Range", text)
	}
	for span := range strings.SplitSeq(list, ",") {
		span = strings.Trim(span, " \t")
		switch first, last, hasDash := strings.Cut(span, "-"); {
		case hasDash && (first == "" || last == ""):
			_, ok = parseOffset(first + last)
		default:
			_, _, ok = parseSpan(span)
		}
		if !ok {
			return badRange("Range", text)
		}
	}
	return nil
}
