package wire

import (
	"bufio"
	"encoding/binary"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func message(kind byte, body string) string {
	return string(binary.BigEndian.AppendUint32([]byte{kind}, uint32(4+len(body)))) + body
}

func TestOnlyAnErrorThatIsTooLongIsChanged(t *testing.T) {
	long := strings.Repeat("E", 2*maxError)
	row, short := message('D', long), message('E', "C23505\x00Mshort\x00\x00")
	sent := row + message('E', "C23505\x00D"+long+"\x00\x00") + short + row
	want := row + message('E', "C23505\x00D"+long[:maxErrorField-1]+"…\x00\x00") + short + row
	for _, source := range []io.Reader{strings.NewReader(sent), iotest.OneByteReader(strings.NewReader(sent))} {
		r := &errorReader{source: bufio.NewReader(source)}
		got, err := io.ReadAll(r)
		require.NoError(t, err)
		assert.True(t, want == string(got), "got %d bytes for %d", len(got), len(want))
		assert.Equal(t, "short", r.last)
	}
}
