package session

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// KeysName is the key, in a Secret, of the stored keys. A file holds the same bytes.
const KeysName = "keys.json"

const (
	formatVersion = 1
	// rotationLead is how long a new key is published before it signs, so that every replica has it first.
	rotationLead = 2 * time.Minute
	// MaxLife bounds the life of anything that is signed or sealed. A key is kept that long after it retires.
	MaxLife = 24 * time.Hour
)

// keyFile is the stored form of the keys. Later releases must keep reading it.
type keyFile struct {
	Version int `json:"version"`
	// Keys is ordered from the oldest on.
	Keys     []storedKey `json:"keys"`
	Registry registryKey `json:"registry"`
}

type storedKey struct {
	SignsFrom time.Time `json:"signsFrom"`
	// Private is a P-256 key in PKCS #8: https://www.rfc-editor.org/rfc/rfc5208#section-5
	Private []byte `json:"private"`
}

// registryKey signs direct tokens. It never rotates by itself, as registries are given its certificate by hand.
type registryKey struct {
	Private     []byte `json:"private"`
	Certificate []byte `json:"certificate"`
}

// Generate returns new stored keys.
func Generate(now time.Time) ([]byte, error) {
	_, first, err := newKey()
	if err != nil {
		return nil, err
	}
	registry, err := newRegistryKey(now)
	if err != nil {
		return nil, err
	}
	return json.MarshalIndent(keyFile{formatVersion, []storedKey{{now.UTC().Truncate(time.Second), first}}, registry}, "", "  ")
}

// Rotate adds a key if the newest has signed for a period, and drops those that nothing valid can
// still need. It returns nil if there is nothing to change. A period of 0 adds none.
func Rotate(stored []byte, now time.Time, period time.Duration) ([]byte, error) {
	file, err := readKeyFile(stored)
	if err != nil {
		return nil, err
	}
	changed := false
	for len(file.Keys) > 1 && now.Sub(file.Keys[1].SignsFrom) > MaxLife {
		file.Keys, changed = file.Keys[1:], true
	}
	if period > 0 && now.Sub(file.Keys[len(file.Keys)-1].SignsFrom) >= period {
		_, next, err := newKey()
		if err != nil {
			return nil, err
		}
		file.Keys, changed = append(file.Keys, storedKey{now.Add(rotationLead).UTC().Truncate(time.Second), next}), true
	}
	if !changed {
		return nil, nil
	}
	return json.MarshalIndent(file, "", "  ")
}

func readKeyFile(stored []byte) (keyFile, error) {
	var file keyFile
	switch {
	// The decoder's message could quote a key.
	case json.Unmarshal(stored, &file) != nil:
		return file, errors.New("the session keys are not in Postern's format; delete them to have new ones made")
	case file.Version != formatVersion:
		return file, fmt.Errorf("the session keys have format version %d, but this release reads only %d", file.Version, formatVersion)
	case len(file.Keys) == 0:
		return file, errors.New("the session keys hold no key; delete them to have new ones made")
	}
	return file, nil
}

func newKey() (*ecdsa.PrivateKey, []byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return key, der, err
}

func parseKey(der []byte) (*ecdsa.PrivateKey, error) {
	parsed, _ := x509.ParsePKCS8PrivateKey(der)
	if key, ok := parsed.(*ecdsa.PrivateKey); ok && key.Curve == elliptic.P256() {
		return key, nil
	}
	return nil, errors.New("a session key is not a P-256 key in PKCS #8")
}

func newRegistryKey(now time.Time) (registryKey, error) {
	key, der, err := newKey()
	if err != nil {
		return registryKey{}, err
	}
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: "Postern registry tokens"},
		NotBefore:             now.Add(-time.Hour),
		NotAfter:              now.AddDate(20, 0, 0),
		KeyUsage:              x509.KeyUsageDigitalSignature | x509.KeyUsageCertSign,
		BasicConstraintsValid: true,
		IsCA:                  true,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	return registryKey{der, certificate}, err
}
