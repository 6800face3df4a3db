package strategy

import (
	"fmt"
	"strconv"
)

// Strategy is a way to guard against concurrent writers.
type Strategy int

const (
	// Auto leaves the choice to the selector. It is an option, never a decision.
	Auto Strategy = iota
	// NoLock only reads, and blocks no writer.
	NoLock
	// Optimistic holds no lock while application code runs, and checks the token in the write.
	Optimistic
	// Pessimistic locks every row that the work touches, then reads, changes and writes it.
	Pessimistic
)

// String returns the strategy's name in lower case.
func (s Strategy) String() string {
	switch s {
	case Auto:
		return "auto"
	case NoLock:
		return "no lock"
	case Optimistic:
		return "optimistic"
	case Pessimistic:
		return "pessimistic"
	}
	return "Strategy(" + strconv.Itoa(int(s)) + ")"
}

// MarshalText returns the same text as String.
func (s Strategy) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads what MarshalText wrote.
func (s *Strategy) UnmarshalText(text []byte) error {
	for known := Auto; known <= Pessimistic; known++ {
		if known.String() == string(text) {
			*s = known
			return nil
		}
	}
	return fmt.Errorf("unknown strategy %q", text)
}

// Rule names the reason for a [Decision].
type Rule string

// The rules, in the order in which they are tried.
const (
	RuleOverride      Rule = "override"        // the caller set a strategy
	RulePayment       Rule = "payment"         // the work moves money
	RuleTransition    Rule = "transition"      // the work is a workflow transition
	RuleHighRowImpact Rule = "high row impact" // it writes more than 100 rows
	RuleMultiEntity   Rule = "multi-entity"    // it has more than one write step
	RuleNoToken       Rule = "no token"        // it mutates a type that has no token
	RuleSingleEntity  Rule = "single entity"   // it has one write step
	RuleReadOnly      Rule = "read-only"       // it has no write step
)

// String returns the rule's name, as it stands in a badge.
func (r Rule) String() string { return string(r) }

// Decision is a strategy together with the rule that chose it.
type Decision struct {
	Strategy Strategy
	Rule     Rule
	// Fallback means that the rule called for locks and the adapter has none.
	// Tokens were checked instead, and Strategy is Optimistic.
	Fallback bool
}

// String returns a badge, such as "pessimistic (payment)".
func (d Decision) String() string {
	switch {
	case d.Rule == "":
		return d.Strategy.String()
	case d.Fallback:
		return d.Strategy.String() + " (" + d.Rule.String() + ", fallback)"
	default:
		return d.Strategy.String() + " (" + d.Rule.String() + ")"
	}
}
