package upstream

import (
	"encoding/base64"
	"net/http"

	"github.com/postern-dev/postern/internal/policy"
)

// Auth puts an upstream's credential on a request. Each of those here sends a username and
// password as Basic, and differs only in how it sends a token.
type Auth func(header http.Header, credential policy.Credential)

// Bearer sends a token as a Bearer token.
var Bearer = InHeader("Authorization", "Bearer")

// None sends nothing.
func None(http.Header, policy.Credential) {}

// InHeader sends a token in a header, after a scheme if there is one.
func InHeader(name, scheme string) Auth {
	name = http.CanonicalHeaderKey(name)
	if scheme != "" {
		scheme += " "
	}
	return func(header http.Header, credential policy.Credential) {
		if credential.Token.IsZero() {
			setPassword(header, credential)
			return
		}
		header[name] = []string{scheme + credential.Token.Reveal()}
	}
}

// AsPassword sends a token as the Basic password, of the Secret's username or else of the one given.
func AsPassword(username string) Auth {
	return func(header http.Header, credential policy.Credential) {
		switch {
		case credential.Token.IsZero():
			setPassword(header, credential)
		case credential.Username.IsZero():
			header.Set("Authorization", Basic(username, credential.Token.Reveal()))
		default:
			header.Set("Authorization", Basic(credential.Username.Reveal(), credential.Token.Reveal()))
		}
	}
}

func setPassword(header http.Header, credential policy.Credential) {
	if !credential.Password.IsZero() {
		header.Set("Authorization", Basic(credential.Username.Reveal(), credential.Password.Reveal()))
	}
}

// Basic returns the Authorization value of a login: https://www.rfc-editor.org/rfc/rfc7617#section-2
func Basic(username, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(username+":"+password))
}
