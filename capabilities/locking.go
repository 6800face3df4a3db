package capabilities

import (
	"fmt"
	"slices"

	"github.com/repokit/repokit/contracts"
)

// Locking is what a backend locks for pessimistic work.
type Locking int

const (
	// NoLocking means that only tokens guard against concurrent writers.
	NoLocking Locking = iota
	// DatabaseLocking means that a transaction that writes keeps out all other writers.
	DatabaseLocking
	// RowLocking means that a transaction locks the rows that it touches.
	RowLocking
)

var lockingNames = []string{NoLocking: "none", DatabaseLocking: "database", RowLocking: "row"}

// String returns "none", "database" or "row".
func (l Locking) String() string {
	if l < 0 || int(l) >= len(lockingNames) {
		return fmt.Sprintf("Locking(%d)", int(l))
	}
	return lockingNames[l]
}

// MarshalText returns the same text as String.
func (l Locking) MarshalText() ([]byte, error) { return []byte(l.String()), nil }

// UnmarshalText reads what MarshalText wrote.
func (l *Locking) UnmarshalText(text []byte) error {
	i := slices.Index(lockingNames, string(text))
	if i < 0 {
		return fmt.Errorf("%w: unknown locking %q", contracts.ErrInvalid, text)
	}
	*l = Locking(i)
	return nil
}
