package main

import (
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
)

// proxy stands on loopback in front of a server, and counts round trips: the
// times that a client speaks after it has been answered.
type proxy struct {
	net.Listener
	trips   atomic.Int64
	running sync.WaitGroup
}

func startProxy(ctx context.Context, network, address string) (*proxy, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &proxy{Listener: listener}
	p.running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			server, err := new(net.Dialer).DialContext(ctx, network, address)
			if err != nil {
				_ = client.Close() // the client reports it
				continue
			}
			p.relay(client, server)
		}
	})
	return p, nil
}

func (p *proxy) relay(client, server net.Conn) {
	var waiting atomic.Bool
	forward := func(to, from net.Conn, note onWrite) {
		_, _ = io.Copy(io.MultiWriter(note, to), from) // either end reports a failure
		_ = to.Close()
	}
	p.running.Go(func() {
		forward(server, client, func() {
			if !waiting.Swap(true) {
				p.trips.Add(1)
			}
		})
	})
	p.running.Go(func() { forward(client, server, func() { waiting.Store(false) }) })
}

// Close returns once the clients have hung up.
func (p *proxy) Close() error {
	defer p.running.Wait()
	return p.Listener.Close()
}

type onWrite func()

func (note onWrite) Write(data []byte) (int, error) {
	note()
	return len(data), nil
}
