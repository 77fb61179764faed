// Package jwks reads an issuer's JSON Web Key Set: https://www.rfc-editor.org/rfc/rfc7517#section-5
//
// Package policy calls it for the keys that a provider lists, when it compiles. On the path of a request,
// broker/identity calls it for the keys that it fetches.
package jwks

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/go-jose/go-jose/v4"
)

const (
	maxKeys = 256
	// RSA keys must have 2048 bits (https://www.rfc-editor.org/rfc/rfc7518#section-3.3). The upper limit keeps
	// a signature cheap to check.
	minRSABits, maxRSABits = 2048, 8192
)

// Key is a public key for signatures.
type Key struct {
	ID string
	// Algorithm is empty if the set names none.
	Algorithm string
	Public    crypto.PublicKey
}

// Parse returns the set's usable keys. It skips the others, since issuers also publish encryption
// keys and types that are yet to come.
func Parse(data []byte) ([]Key, error) {
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := json.Unmarshal(data, &set); err != nil {
		return nil, errors.New(`not a JSON Web Key Set of the form {"keys": [...]}`)
	}
	if len(set.Keys) > maxKeys {
		return nil, fmt.Errorf("the key set has more than %d keys", maxKeys)
	}
	var keys []Key
	for _, raw := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) == nil && (key.Use == "" || key.Use == "sig") && usable(key.Key) {
			keys = append(keys, Key{key.KeyID, key.Algorithm, key.Key})
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("the key set has no public signing key (RSA of 2048 to 8192 bits, EC or Ed25519)")
	}
	return keys, nil
}

func usable(key crypto.PublicKey) bool {
	switch key := key.(type) {
	case *rsa.PublicKey:
		return key.N.BitLen() >= minRSABits && key.N.BitLen() <= maxRSABits
	case *ecdsa.PublicKey, ed25519.PublicKey:
		return true
	}
	return false
}
