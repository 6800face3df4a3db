// Package strategy chooses how a piece of work guards against concurrent
// writers. [Select] is a pure function from a [Flow] to a [Decision], so an
// application can ask it at start-up, without a database.
package strategy

import "slices"

// Flow declares what a piece of work does, step by step.
type Flow []Step

// Step is one part of a [Flow]. Steps are comparable.
type Step struct {
	kind       stepKind
	collection string
	rows       int
}

type stepKind uint8

const (
	readStep stepKind = iota
	writeStep
	paymentStep
	transitionStep
)

// Read declares that the work reads from a collection.
func Read(collection string) Step {
	return Step{kind: readStep, collection: collection}
}

// Write declares that the work writes to a collection. The number of rows is
// an estimate for the selector, not a quota.
func Write(collection string, rows int) Step {
	return Step{kind: writeStep, collection: collection, rows: max(rows, 0)}
}

// Payment declares that the work moves money.
func Payment() Step { return Step{kind: paymentStep} }

// Transition declares a workflow transition: work whose effects are not
// idempotent, so that it waits its turn and is not run again.
func Transition() Step { return Step{kind: transitionStep} }

// Writes reports whether the flow declares a write to the collection.
func (f Flow) Writes(collection string) bool {
	return slices.ContainsFunc(f, func(s Step) bool {
		return s.kind == writeStep && s.collection == collection
	})
}
