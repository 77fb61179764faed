package session

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"slices"
	"time"
)

// Why Open fails.
var (
	ErrNotSealed   = errors.New("it was altered, or made for something else")
	ErrSealExpired = errors.New("it has expired")
)

const (
	expirySize    = 8
	maxSealedSize = 16 << 10
)

// Seal encrypts data into text for a URL. Only Open with the same purpose reads it, and only for ttl.
// The text is base64url of a nonce and the AES-GCM encryption of the expiry (8 bytes, in Unix seconds) and
// the data. The purpose is the associated data: https://www.rfc-editor.org/rfc/rfc5116#section-2.1
func (r *Keyring) Seal(now time.Time, purpose string, ttl time.Duration, data []byte) string {
	plain := binary.BigEndian.AppendUint64(nil, uint64(now.Add(min(ttl, MaxLife)).Unix()))  //nolint:gosec // Times after 1970.
	sealed := r.current(now).sealer.Seal(nil, nil, append(plain, data...), []byte(purpose)) // This AEAD draws its own nonce.
	return base64.RawURLEncoding.EncodeToString(sealed)
}

// Open returns what Seal was given, on any replica.
func (r *Keyring) Open(now time.Time, purpose, text string) ([]byte, error) {
	if len(text) > maxSealedSize {
		return nil, ErrNotSealed
	}
	sealed, err := base64.RawURLEncoding.Strict().DecodeString(text)
	if err != nil {
		return nil, ErrNotSealed
	}
	for _, k := range slices.Backward(r.keys) {
		plain, err := k.sealer.Open(nil, nil, sealed, []byte(purpose))
		if err != nil {
			continue
		}
		if uint64(now.Unix()) >= binary.BigEndian.Uint64(plain) { //nolint:gosec // Times after 1970.
			return nil, ErrSealExpired
		}
		return plain[expirySize:], nil
	}
	return nil, ErrNotSealed
}
