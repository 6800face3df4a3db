// Package proxy relays PostgreSQL's or MySQL's protocol on loopback, message by message,
// and breaks the connection at a chosen one.
package proxy

import (
	"bufio"
	"bytes"
	"errors"
	"net"
	"net/url"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// Proxy stands before one server, for clients that do not ask for TLS.
type Proxy struct {
	listener net.Listener
	framing  func() framing

	mu     sync.Mutex
	server string
	links  map[*link]struct{}
	script script
}

// link is one client's connection and its own to the server.
type link struct {
	client, server *net.TCPConn
	framing        framing
	broken         bool          // nothing more is relayed
	delayed        *bytes.Buffer // what the client has sent since a Delay
	done           chan struct{} // closed once the server has hung up
}

// framing divides what the two sides of one connection send into messages.
type framing interface {
	read(reader *bufio.Reader, from Side) (kind byte, message []byte, err error)
}

// Before relays to the server of a URL until the test ends, and returns the URL that leads through it.
func Before(t testing.TB, serverURL string) (*Proxy, string) {
	t.Helper()
	address, err := url.Parse(serverURL)
	require.NoError(t, err)
	newFraming := newPostgresFraming
	if address.Scheme == "mysql" {
		newFraming = func() framing { return new(mysqlFraming) }
	}
	p := start(t, address.Host, newFraming)
	address.Host = p.Address()
	return p, address.String()
}

// Start relays to the PostgreSQL server at the address until the test ends.
func Start(t testing.TB, server string) *Proxy {
	t.Helper()
	return start(t, server, newPostgresFraming)
}

func start(t testing.TB, server string, newFraming func() framing) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	p := &Proxy{listener: listener, framing: newFraming, server: server, links: map[*link]struct{}{}}

	var accepting sync.WaitGroup
	accepting.Go(p.accept)
	t.Cleanup(func() {
		require.NoError(t, listener.Close())
		accepting.Wait()
		p.Sever()
	})
	return p
}

// Address is where clients connect.
func (p *Proxy) Address() string { return p.listener.Addr().String() }

// Redirect sends new connections to another server.
func (p *Proxy) Redirect(server string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.server = server
}

// Arm starts a new trace, and sets the faults that strike in it, one after another.
// The channel is closed once the last has struck. It ends an earlier Outage.
func (p *Proxy) Arm(faults ...Fault) (struck <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.script = script{faults: faults, struck: make(chan struct{})}
	return p.script.struck
}

// Trace returns the messages seen since Arm.
func (p *Proxy) Trace() Trace {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.script.trace
}

// Disarm returns the messages seen since Arm, and whether all the faults struck.
// If they did, the server has by then dealt with all that reached it.
func (p *Proxy) Disarm() (trace Trace, struck bool) {
	p.mu.Lock()
	ended := p.script
	p.script = script{}
	p.mu.Unlock()
	if ended.played() {
		p.Sever()
	}
	return ended.trace, ended.played()
}

// Deliver gives the server what a Delay has held back, and then the end of that connection.
func (p *Proxy) Deliver() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for l := range p.links {
		if l.delayed != nil {
			_, _ = l.delayed.WriteTo(l.server) // the server may have ended the session
			l.cut(Close)
		}
	}
}

// Sever closes every connection, and waits until the server has ended their sessions.
func (p *Proxy) Sever() {
	p.mu.Lock()
	links := p.links
	p.links = map[*link]struct{}{}
	for l := range links {
		l.cut(Close)
	}
	p.mu.Unlock()
	for l := range links {
		<-l.done
	}
}

func (p *Proxy) accept() {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		server, err := p.dial()
		if err != nil {
			_ = client.Close() // which tells the client
			continue
		}
		l := &link{client: client.(*net.TCPConn), server: server.(*net.TCPConn), framing: p.framing(), done: make(chan struct{})}
		p.mu.Lock()
		p.links[l] = struct{}{}
		p.mu.Unlock()

		go p.relay(l, Client, l.client, l.server)
		go func() {
			p.relay(l, Server, l.server, l.client)
			_ = l.server.Close() // nothing is left to read or write
			close(l.done)
		}()
	}
}

func (p *Proxy) dial() (net.Conn, error) {
	p.mu.Lock()
	server, out := p.server, p.script.last == Outage
	p.mu.Unlock()
	if out {
		return nil, errors.New("outage")
	}
	return net.Dial("tcp", server)
}

// relay passes one side's messages on until that side hangs up.
func (p *Proxy) relay(l *link, from Side, source, target net.Conn) {
	reader := bufio.NewReader(source)
	for {
		kind, message, err := l.framing.read(reader, from)
		if err != nil {
			break
		}
		p.pass(l, from, kind, message, target)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.script.silent() && l.delayed == nil {
		l.cut(Close)
	}
}

// pass writes under the lock, so that nothing follows a cut. The tests' messages fit a socket's buffer.
func (p *Proxy) pass(l *link, from Side, kind byte, message []byte, target net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if l.delayed != nil && from == Client {
		l.delayed.Write(message)
	}
	if l.broken || p.script.silent() {
		return
	}
	fault, strikes := p.script.see(from, kind)
	if !strikes || fault.After {
		_, _ = target.Write(message) // the other relay notices a side that is gone
	}
	switch fault.Way {
	case Close, Reset, Outage:
		l.cut(fault.Way)
	case Delay:
		l.broken, l.delayed = true, bytes.NewBuffer(message)
		_ = l.client.Close() // it may be closed already
	}
}

// cut ends the client's side at once. The server still gets all that was passed
// on, which is the harder case for the client: the write may yet be applied.
func (l *link) cut(way Way) {
	l.broken = true
	// Either side may be closed already.
	if way == Reset {
		_ = l.client.SetLinger(0)
	}
	_ = l.client.Close()
	_ = l.server.CloseWrite()
}
