package upstream

import "io"

// WriteTo sends a body of unknown length in large chunks when it comes fast. The transport spends three
// writes on each chunk, and would make none larger than 32 KiB.
func (b *sentBody) WriteTo(chunks io.Writer) (int64, error) { return Copy(chunks, b) }
