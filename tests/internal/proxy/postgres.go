package proxy

import (
	"bufio"
	"encoding/binary"
	"io"
)

type postgresFraming struct {
	started bool // the client has sent a message
}

func newPostgresFraming() framing { return new(postgresFraming) }

// read returns one whole message. A client's first has no type byte, and counts as '0'.
func (f *postgresFraming) read(reader *bufio.Reader, from Side) (kind byte, message []byte, err error) {
	typed := from == Server || f.started
	if from == Client {
		f.started = true
	}
	start := 0
	if typed {
		start = 1
	}
	head, err := reader.Peek(start + 4)
	if err != nil {
		return 0, nil, err
	}
	kind = '0'
	if typed {
		kind = head[0]
	}
	message = make([]byte, start+int(binary.BigEndian.Uint32(head[start:])))
	_, err = io.ReadFull(reader, message)
	return kind, message, err
}
