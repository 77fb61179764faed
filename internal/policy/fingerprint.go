package policy

import (
	"crypto/sha256"
	"encoding/binary"
)

// RuleFingerprint is a hash of the parts of a rule, provider or guard that decide which tokens match it.
//
// A session does not carry the CI token. It carries the fingerprints of what the token matched, and each
// request looks them up in the current index. If the rule was deleted, or its claims were edited, the
// fingerprint is no longer found and the session has lost that rule.
//
// Twelve bytes keep sessions small. Writing a rule with the fingerprint of another would still take 2^96
// tries. Sessions outlive an upgrade, so what is hashed must not change between releases.
type RuleFingerprint [12]byte

// fingerprintOf hashes each part after its length, so that ("ab", "c") and ("a", "bc") differ.
func fingerprintOf(parts ...string) RuleFingerprint {
	var buffer [512]byte
	text := buffer[:0]
	for _, part := range parts {
		text = append(binary.AppendUvarint(text, uint64(len(part))), part...)
	}
	sum := sha256.Sum256(text)
	return RuleFingerprint(sum[:len(RuleFingerprint{})])
}
