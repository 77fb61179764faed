package upstream

import "io"

// WriteTo speeds up a body of unknown length, which goes out in chunked encoding. The transport copies such a
// body with io.Copy, 32 KiB at a time, and makes three writes for each chunk: its size, its data and a line
// break. io.Copy prefers WriteTo, which lets Copy make larger chunks, and so fewer writes, when the body comes
// fast.
// https://www.rfc-editor.org/rfc/rfc9112#section-7.1
func (b *sentBody) WriteTo(chunks io.Writer) (int64, error) { return Copy(chunks, b) }
