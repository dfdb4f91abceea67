// Package redact shows names that may be secrets, such as a tenant's API key.
package redact

import (
	"crypto/sha256"
	"encoding/hex"
)

// Name returns the first 8 hexadecimal digits of a name's SHA-256, which an operator who knows the
// name can work out too.
func Name(name string) string {
	sum := sha256.Sum256([]byte(name))
	return hex.EncodeToString(sum[:4])
}
