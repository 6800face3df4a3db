package journal

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
)

// A line is the length of its payload and the payload's CRC-32C, each as eight
// hexadecimal digits and a space, then the payload and a line feed.
const (
	fieldLen  = 9
	prefixLen = 2 * fieldLen
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// openLine returns a blank prefix, with room for a payload of about that size.
func openLine(size int) []byte { return make([]byte, prefixLen, prefixLen+size) }

// closeLine fills in the prefix for the payload that was appended, and ends the line.
func closeLine(line []byte) []byte {
	payload := line[prefixLen:]
	putField(line, uint32(len(payload)))
	putField(line[fieldLen:], crc32.Checksum(payload, castagnoli))
	return append(line, '\n')
}

// unframe returns a line's payload, and whether the line is whole and matches its checksum.
func unframe(line []byte) (payload []byte, sound bool) {
	line, ended := bytes.CutSuffix(line, []byte("\n"))
	if !ended || len(line) < prefixLen {
		return nil, false
	}
	payload = bytes.TrimSuffix(line[prefixLen:], []byte("\r")) // git may have converted the line ends
	size, sizeOK := field(line)
	sum, sumOK := field(line[fieldLen:])
	return payload, sizeOK && sumOK && size == int64(len(payload)) && sum == int64(crc32.Checksum(payload, castagnoli))
}

// isTorn reports whether an unsound line is what a crash leaves of an append:
// the last line, no longer than it claims, and either cut short or with zeros
// where blocks did not reach the disk. Other damage may have hit a write that
// was acknowledged, and must not pass in silence.
func isTorn(line, rest []byte) bool {
	if len(bytes.TrimRight(rest, "\x00")) > 0 {
		return false
	}
	content, ended := bytes.CutSuffix(bytes.TrimRight(line, "\x00"), []byte("\n"))
	if size, ok := field(content); ok && int64(len(content)) > prefixLen+size {
		return false
	}
	return !ended || bytes.IndexByte(content, 0) >= 0
}

// startsFrame reports whether a line starts as a short frame does. One that
// does not may be someone's own file, which must not be overwritten as torn.
func startsFrame(line []byte) bool {
	start := bytes.TrimRight(line[:min(len(line), 4)], "\x00")
	return len(bytes.TrimLeft(start, "0")) == 0
}

func putField(dst []byte, n uint32) {
	var raw [4]byte
	binary.BigEndian.PutUint32(raw[:], n)
	dst[hex.Encode(dst, raw[:])] = ' '
}

func field(src []byte) (n int64, ok bool) {
	if len(src) < fieldLen || src[fieldLen-1] != ' ' {
		return 0, false
	}
	var raw [4]byte
	_, err := hex.Decode(raw[:], src[:fieldLen-1])
	return int64(binary.BigEndian.Uint32(raw[:])), err == nil
}
