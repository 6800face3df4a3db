package wire

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
)

const (
	// headerSize is that of a message's type and length. The length counts itself, but not the type.
	headerSize = 5
	// maxError is the longest error that lib/pq reads. It takes a longer one for
	// plain text, and so loses its SQLSTATE and its own place in the stream.
	maxError = 30_000
	// maxErrorField lets all 18 fields that an error can have fit in maxError.
	maxErrorField = 1600
)

// errorReader passes a server's messages on to lib/pq, and shortens the errors that are too long for it.
type errorReader struct {
	source *bufio.Reader
	// last is the message of the latest error. lib/pq drops one that ends the connection.
	last string
	// completed counts the CommandComplete messages, one for each statement that has succeeded.
	completed int

	passing int    // how many bytes of the source are known to hold no error
	pending []byte // the unread rest of an error
}

func (r *errorReader) betweenMessages() bool { return r.passing == 0 && len(r.pending) == 0 }

func (r *errorReader) Read(p []byte) (n int, err error) {
	if r.betweenMessages() {
		if err := r.advance(); err != nil {
			return 0, err
		}
	}
	if len(r.pending) > 0 {
		n = copy(p, r.pending)
		r.pending = r.pending[n:]
		return n, nil
	}
	n, err = r.source.Read(p[:min(len(p), r.passing)])
	r.passing -= n
	return n, err
}

// advance lets through the messages that have begun to arrive, as far as the first error. If that comes next, it is read whole.
func (r *errorReader) advance() error {
	if _, err := r.source.Peek(headerSize); err != nil {
		return err
	}
	arrived, _ := r.source.Peek(r.source.Buffered()) // cannot fail
	for r.passing+headerSize <= len(arrived) && arrived[r.passing] != 'E' {
		if arrived[r.passing] == 'C' {
			r.completed++
		}
		r.passing += messageSize(arrived[r.passing:])
	}
	if r.passing > 0 {
		return nil
	}
	message := make([]byte, messageSize(arrived))
	if _, err := io.ReadFull(r.source, message); err != nil {
		return err
	}
	r.pending = r.shorten(message)
	return nil
}

func messageSize(header []byte) int {
	return max(headerSize, 1+int(int32(binary.BigEndian.Uint32(header[1:]))))
}

// shorten cuts the fields of an error that is too long. Each is a letter that names it, a text and a zero byte.
func (r *errorReader) shorten(message []byte) []byte {
	short := bytes.Clone(message[:headerSize])
	for field := range bytes.FieldsFuncSeq(message[headerSize:], func(c rune) bool { return c == 0 }) {
		if len(field) > maxErrorField {
			field = append(bytes.ToValidUTF8(field[:maxErrorField], nil), "…"...)
		}
		if field[0] == 'M' {
			r.last = string(field[1:])
		}
		short = append(append(short, field...), 0)
	}
	if len(message)-headerSize <= maxError {
		return message
	}
	short = append(short, 0)
	binary.BigEndian.PutUint32(short[1:], uint32(len(short)-1))
	return short
}
