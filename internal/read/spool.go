package read

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// spoolMemory is about the most bytes that a spool keeps in memory.
const spoolMemory = 4 << 20

// spool holds records of one width in order: the first in memory, and the rest in a private temporary file.
type spool struct {
	count  int
	width  int
	values []adapters.Value
	size   int

	file   *os.File
	writer *bufio.Writer
	buf    []byte
}

func (s *spool) add(record adapters.Record) error {
	const valueSize = 32
	s.count++
	if s.size >= spoolMemory {
		return spoolError(s.spill(record))
	}
	s.width, s.values = len(record), append(s.values, record...)
	for _, v := range record {
		s.size += valueSize + len(v.Text())
	}
	return nil
}

func (s *spool) spill(record adapters.Record) (err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "repokit-stream-"); err != nil {
			return err
		}
		_ = os.Remove(s.file.Name()) // where the system allows it, not even a crash leaves the file behind
		s.writer = bufio.NewWriterSize(s.file, 64<<10)
	}
	s.buf = adapters.AppendValues(append(s.buf[:0], 0, 0, 0, 0), record...)
	binary.BigEndian.PutUint32(s.buf, uint32(len(s.buf)-4)) //nolint:gosec // an entity is far below 4 GiB
	_, err = s.writer.Write(s.buf)
	return err
}

// each yields the records that were added.
func (s *spool) each(yield adapters.Yield) error {
	left := s.count
	for record := range slices.Chunk(s.values, max(s.width, 1)) {
		left--
		if err := yield(record); err != nil {
			return err
		}
	}
	if left == 0 {
		return nil
	}
	if err := s.writer.Flush(); err != nil {
		return spoolError(err)
	}
	reader := bufio.NewReaderSize(io.NewSectionReader(s.file, 0, 1<<62), 64<<10)
	var record adapters.Record
	for range left {
		var err error
		if record, err = s.readRecord(reader, record[:0]); err != nil {
			return spoolError(err)
		}
		if err := yield(record); err != nil {
			return err
		}
	}
	return nil
}

func (s *spool) readRecord(reader io.Reader, into adapters.Record) (adapters.Record, error) {
	if _, err := io.ReadFull(reader, s.buf[:4]); err != nil {
		return nil, err
	}
	data := s.buf[:binary.BigEndian.Uint32(s.buf[:4])] // buf has held the longest record
	if _, err := io.ReadFull(reader, data); err != nil {
		return nil, err
	}
	return adapters.DecodeValues(into, data)
}

// reset empties the spool and removes its file.
func (s *spool) reset() {
	if s.file != nil {
		_ = s.file.Close() // nothing in it is needed any more
		_ = os.Remove(s.file.Name())
	}
	*s = spool{values: s.values[:0]}
}

func spoolError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: the stream's temporary file: %w", contracts.ErrUnavailable, err)
}
