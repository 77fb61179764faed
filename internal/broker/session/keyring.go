// Package session signs and verifies Postern's own tokens, and seals data that a caller must hand back but
// may neither read nor change.
//
// On the path of a request it takes the place of package identity when the caller shows a session. The gate
// also calls it to issue one. The keys come from a Secret or a file, in the format of keyfile.go.
package session

import (
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdsa"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// Keyring is the keys in use. It never changes.
type Keyring struct {
	keys        []key
	registry    jose.Signer
	certificate []byte
}

type key struct {
	id        string
	signsFrom time.Time
	public    *ecdsa.PublicKey
	signer    jose.Signer
	sealer    cipher.AEAD
}

// ParseKeys reads stored keys.
func ParseKeys(stored []byte) (*Keyring, error) {
	file, err := readKeyFile(stored)
	if err != nil {
		return nil, err
	}
	ring := &Keyring{certificate: file.Registry.Certificate}
	for _, entry := range file.Keys {
		k, err := loadKey(entry)
		if err != nil {
			return nil, err
		}
		ring.keys = append(ring.keys, k)
	}
	private, err := parseKey(file.Registry.Private)
	if err != nil {
		return nil, err
	}
	// The token carries its certificate in x5c (https://www.rfc-editor.org/rfc/rfc7515#section-4.1.6), by
	// which every version of the distribution registry finds the key. A kid would not do, since versions 2.8,
	// 3.0 and 3.1 each compute it differently:
	// https://github.com/distribution/distribution/blob/v3.0.0/registry/auth/token/util.go
	options := (&jose.SignerOptions{}).WithType("JWT").WithHeader("x5c", []string{base64.StdEncoding.EncodeToString(ring.certificate)})
	ring.registry, err = jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: private}, options)
	return ring, err
}

func loadKey(entry storedKey) (key, error) {
	private, err := parseKey(entry.Private)
	if err != nil {
		return key{}, err
	}
	// The key's id is its thumbprint: https://www.rfc-editor.org/rfc/rfc7638#section-3
	thumbprint, err := (&jose.JSONWebKey{Key: private.Public()}).Thumbprint(crypto.SHA256)
	if err != nil {
		return key{}, err
	}
	k := key{id: base64.RawURLEncoding.EncodeToString(thumbprint), signsFrom: entry.SignsFrom, public: &private.PublicKey}
	options := (&jose.SignerOptions{}).WithType("JWT").WithHeader("kid", k.id)
	if k.signer, err = jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: private}, options); err != nil {
		return key{}, err
	}
	// The sealing key is derived from the signing key, so that the two rotate together:
	// https://www.rfc-editor.org/rfc/rfc5869#section-2
	sealingKey, err := hkdf.Key(sha256.New, entry.Private, nil, "postern sealing key", 32)
	if err != nil {
		return key{}, err
	}
	block, err := aes.NewCipher(sealingKey)
	if err != nil {
		return key{}, err
	}
	k.sealer, err = cipher.NewGCMWithRandomNonce(block)
	return k, err
}

// current returns the newest key that may sign.
func (r *Keyring) current(now time.Time) *key {
	for i := len(r.keys) - 1; i > 0; i-- {
		if !now.Before(r.keys[i].signsFrom) {
			return &r.keys[i]
		}
	}
	return &r.keys[0]
}

// PublicKeys returns the keys that verify sessions.
// https://www.rfc-editor.org/rfc/rfc7517#section-5
func (r *Keyring) PublicKeys() jose.JSONWebKeySet {
	var set jose.JSONWebKeySet
	for _, k := range r.keys {
		set.Keys = append(set.Keys, jose.JSONWebKey{Key: k.public, KeyID: k.id, Algorithm: string(jose.ES256), Use: "sig"})
	}
	return set
}

// RegistryCertificate returns, as PEM, what a registry must trust to take direct tokens.
func (r *Keyring) RegistryCertificate() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: r.certificate})
}

// SignForRegistry signs a direct token, which a registry verifies by itself. It has a key of its own, so
// that such a token can never pass as a session.
func (r *Keyring) SignForRegistry(claims json.RawMessage) (string, error) {
	return signCompact(r.registry, claims)
}

func signCompact(signer jose.Signer, payload []byte) (string, error) {
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}
