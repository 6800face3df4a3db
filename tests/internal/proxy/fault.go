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
	Outage  Way = "outage"  // like Close, and new connections are closed at once
	Delay   Way = "delay"   // before a client's message: like Close, but the server hears nothing until [Proxy.Deliver]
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

// Some kinds of message.
const (
	lastOfTrip = 'Z' // the server's
	execute    = 'e' // the client runs a prepared statement, on MySQL
	commit     = 'K' // the client's COMMIT, on MySQL
)

func endsTrip(from Side, kind byte) bool { return from == Server && kind == lastOfTrip }

// script follows the messages since the proxy was armed.
type script struct {
	faults []Fault       // those that have not struck yet
	last   Way           // of the latest that has
	struck chan struct{} // closed once all have

	trace                         Trace
	fromClient, fromServer, trips int
}

// see adds a message to the trace, and returns the fault that strikes at it, if any.
func (s *script) see(from Side, kind byte) (fault Fault, strikes bool) {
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
	if len(s.faults) == 0 || from != s.faults[0].At.From || message.Index != s.faults[0].At.Index {
		return Fault{}, false
	}
	fault, s.faults = s.faults[0], s.faults[1:]
	s.last = fault.Way
	if len(s.faults) == 0 {
		close(s.struck)
	}
	return fault, true
}

func (s *script) played() bool { return s.last != "" && len(s.faults) == 0 }
func (s *script) silent() bool { return s.last == Silence }
