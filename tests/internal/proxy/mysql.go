package proxy

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"sync/atomic"
)

// The first bytes of MySQL's packets.
const (
	okPacket, endPacket, errorPacket        = 0x00, 0xfe, 0xff
	moreAuthentication                      = 0x01
	queryCommand, prepareCommand            = 0x03, 0x16
	executeCommand, closeCommand, noCommand = 0x17, 0x19, 0x00
)

// mysqlFraming reads one connection. The protocol has no type bytes, so it gives each message a
// letter. An answer counts as two messages at most: its first packet, and all the rest.
type mysqlFraming struct {
	command atomic.Uint32 // the client's latest
	begun   bool          // the answer's first packet has been read
	pending int           // how many packets the answer has left, or -1 if it has rows
}

// packet appends one packet to a message, and returns its payload and its number in the exchange.
func packet(reader *bufio.Reader, message *[]byte) (payload []byte, sequence byte, err error) {
	const header = 4
	head, err := reader.Peek(header)
	if err != nil {
		return nil, 0, err
	}
	whole := make([]byte, header+binary.LittleEndian.Uint32(head)&0xffffff)
	_, err = io.ReadFull(reader, whole)
	*message = append(*message, whole...)
	return whole[header:], whole[header-1], err
}

func (f *mysqlFraming) read(reader *bufio.Reader, from Side) (kind byte, message []byte, err error) {
	payload, sequence, err := packet(reader, &message)
	switch {
	case err != nil:
	case from == Client && sequence > 0: // part of the handshake
		kind = '0'
	case from == Client:
		f.command.Store(uint32(payload[0]))
		kind = commandKind(payload)
	case !f.begun:
		if kind, f.pending = lastOfTrip, f.following(payload); f.pending != 0 {
			kind, f.begun = 'T', true
		}
	default:
		for f.pending--; err == nil && f.pending != 0 && (f.pending > 0 || payload[0] < endPacket); f.pending-- {
			payload, _, err = packet(reader, &message)
		}
		kind, f.begun = lastOfTrip, false
	}
	return kind, message, err
}

// following returns how many packets follow the first of an answer, or -1 if rows do.
func (f *mysqlFraming) following(first []byte) int {
	switch command := f.command.Load(); {
	case command == noCommand && bytes.Equal(first, []byte{moreAuthentication, 3}): // the password was in the cache
		return 1
	case command == noCommand, first[0] == errorPacket:
		return 0
	case command == prepareCommand: // one for each column and each argument
		return int(binary.LittleEndian.Uint16(first[5:])) + int(binary.LittleEndian.Uint16(first[7:]))
	case first[0] == okPacket:
		return 0
	}
	return -1
}

func commandKind(payload []byte) byte {
	switch payload[0] {
	case queryCommand:
		if bytes.HasPrefix(payload[1:], []byte("COMMIT")) {
			return commit
		}
		return 'Q'
	case prepareCommand:
		return 'P'
	case executeCommand:
		return execute
	case closeCommand:
		return 'C'
	}
	return '?'
}
