package audit

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"
	"time"
)

func TestEveryFieldIsWrittenOnOneLine(t *testing.T) {
	want := Record{Time: time.Date(2030, 1, 1, 0, 0, 0, 5, time.UTC), Publishers: []string{"a/b", "c/d"}}
	for field, value := range reflect.ValueOf(&want).Elem().Fields() {
		if value.CanInt() {
			value.SetInt(int64(field.Index[0]))
		} else if value.Kind() == reflect.String {
			value.SetString(field.Name + "\"}\n{\"verdict\":\"forged\x1b")
		}
	}
	var out bytes.Buffer
	var got Record
	if err := New(&out).Write(&want); err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(out.Bytes(), &got); err != nil || !reflect.DeepEqual(got, want) || bytes.Count(out.Bytes(), []byte("\n")) != 1 {
		t.Errorf("%v: %s", err, out.Bytes())
	}
}

func TestACallersTextIsBounded(t *testing.T) {
	var out bytes.Buffer
	if err := New(&out).Write(&Record{Name: "\xff" + string(bytes.Repeat([]byte("é"), 1<<20))}); err != nil || out.Len() > 2*maxField || !json.Valid(out.Bytes()) {
		t.Errorf("%v: %d bytes", err, out.Len())
	}
}
