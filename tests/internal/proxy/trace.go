package proxy

import (
	"fmt"
	"slices"
)

// Trace is the messages that passed, in order.
type Trace []Message

// Of returns one side's messages.
func (t Trace) Of(from Side) Trace {
	return slices.DeleteFunc(slices.Clone(t), func(m Message) bool { return m.From != from })
}

// After returns the messages that follow the one with that side and index.
func (t Trace) After(message Message) Trace {
	return t[1+slices.IndexFunc(t, func(m Message) bool { return m.From == message.From && m.Index == message.Index }):]
}

// Openers returns the first message that a side sent in each round trip. At one of
// the server's, it has acted and the client does not know.
func (t Trace) Openers(from Side) (firsts []Message) {
	for _, message := range t.Of(from) {
		if firsts == nil || message.Trip > firsts[len(firsts)-1].Trip {
			firsts = append(firsts, message)
		}
	}
	return firsts
}

// Trips counts the round trips.
func (t Trace) Trips() int {
	return len(slices.DeleteFunc(slices.Clone(t), func(m Message) bool { return !endsTrip(m.From, m.Kind) }))
}

// Work returns the messages up to the answer to the last commit or prepared statement. On MySQL more may follow, to tidy the session.
func (t Trace) Work() Trace {
	for _, m := range slices.Backward(t) {
		if m.From == Client && (m.Kind == commit || m.Kind == execute) {
			return slices.DeleteFunc(slices.Clone(t), func(other Message) bool { return other.Trip > m.Trip })
		}
	}
	return t
}

// LoseLast returns the fault that loses all that a side sent in the last round trip of the [Trace.Work].
func (t Trace) LoseLast(from Side, way Way) Fault {
	firsts := t.Work().Openers(from)
	return Fault{At: firsts[len(firsts)-1], Way: way}
}

// Cuts returns a fault before and after each message, in each of the ways.
func (t Trace) Cuts(ways ...Way) (faults []Fault) {
	for _, message := range t {
		for _, way := range ways {
			faults = append(faults, Fault{At: message, Way: way}, Fault{At: message, Way: way, After: true})
		}
	}
	return faults
}

// UpTo returns a side's messages, up to the one with that index.
func (t Trace) UpTo(last Message) Trace {
	own := t.Of(last.From)
	return own[:min(len(own), last.Index+1)]
}

// String gives the kinds of each side's messages. It is the same for two traces
// of the same work, however the sides' messages interleave.
func (t Trace) String() string {
	kinds := map[Side][]byte{}
	for _, message := range t {
		kinds[message.From] = append(kinds[message.From], message.Kind)
	}
	return fmt.Sprintf("client %s, server %s", kinds[Client], kinds[Server])
}
