package policy

import (
	"crypto/sha256"
	"encoding/binary"
)

// RuleFingerprint stands for one object as it was when a token matched it. A session records fingerprints, and
// loses each as soon as no object has it any more. Its size keeps sessions small; finding a rule
// with the fingerprint of another's would take 2^96 tries.
type RuleFingerprint [12]byte

func fingerprintOf(parts ...string) RuleFingerprint {
	var buffer [512]byte
	text := buffer[:0]
	for _, part := range parts {
		text = append(binary.AppendUvarint(text, uint64(len(part))), part...)
	}
	sum := sha256.Sum256(text)
	return RuleFingerprint(sum[:len(RuleFingerprint{})])
}
