package proxy

import "fmt"

// Side is who sent a message.
type Side string

// The two sides.
const (
	Client Side = "client"
	Server Side = "server"
)

// Way is how a connection breaks.
type Way string

// The ways.
const (
	Close   Way = "close"   // the client reads the end of the stream
	Reset   Way = "reset"   // the client gets a TCP reset
	Silence Way = "silence" // all connections, new ones too, stay open and relay nothing
)

// Message is one message of a trace.
type Message struct {
	From  Side
	Index int  // among that side's messages
	Kind  byte // the protocol's type byte
	Trip  int  // how many round trips the server had ended before it
}

// Fault breaks a connection at the message with that side and index.
type Fault struct {
	At    Message
	After bool // the message is passed on first
	Way   Way
}

// Trip is the round trip in which the client meets the fault.
func (f Fault) Trip() int {
	if f.After && endsTrip(f.At.From, f.At.Kind) {
		return f.At.Trip + 1
	}
	return f.At.Trip
}

func (f Fault) String() string {
	when := "before"
	if f.After {
		when = "after"
	}
	return fmt.Sprintf("%s %s %s message %d (%q) in round trip %d", f.Way, when, f.At.From, f.At.Index, f.At.Kind, f.At.Trip)
}

func endsTrip(from Side, kind byte) bool {
	const readyForQuery = 'Z'
	return from == Server && kind == readyForQuery
}

// script follows the messages since the proxy was armed.
type script struct {
	fault  Fault
	struck bool

	trace                         []Message
	fromClient, fromServer, trips int
}

// see adds a message to the trace, and reports whether the fault strikes at it.
func (s *script) see(from Side, kind byte) bool {
	seen := &s.fromClient
	if from == Server {
		seen = &s.fromServer
	}
	message := Message{From: from, Index: *seen, Kind: kind, Trip: s.trips}
	s.trace = append(s.trace, message)
	*seen++
	if endsTrip(from, kind) {
		s.trips++
	}
	strikes := from == s.fault.At.From && message.Index == s.fault.At.Index
	s.struck = s.struck || strikes
	return strikes
}

func (s *script) silent() bool { return s.struck && s.fault.Way == Silence }
