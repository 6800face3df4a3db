package journal

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

var entries = []Entry{
	{Key: []string{"id"}, Rules: Rules{Unique: []Index{{{Name: "a", Kind: 4}}}}, Changes: []Change{{Now: `{"id":1}`}, {Gone: `{"id":0}`}}},
	{Key: []string{"id"}, Rules: Rules{LastKey: 2}, Changes: []Change{{Was: `{"id":2,"a":1.0}`, Now: `{"id":2,"a":"\n"}`}}},
}

// sample returns a journal, and the offset of its last line.
func sample() (data []byte, last int) {
	data = append(Header(Rules{}), entries[0].Encode()...)
	return append(data, entries[1].Encode()...), len(data)
}

func frame(payload string) []byte { return closeLine(append(openLine(0), payload...)) }

func read(data []byte) (cursor Cursor, found []Entry, err error) {
	found = []Entry{}
	err = cursor.Read(data, func(entry Entry) error {
		if len(entry.Changes) > 0 {
			found = append(found, entry)
		}
		return nil
	})
	return cursor, found, err
}

func TestAJournalCutAnywhereGivesItsWholeLines(t *testing.T) {
	data, _ := sample()
	for size := range len(data) + 1 {
		for _, padding := range []int{0, 512} {
			cursor, found, err := read(append(data[:size:size], make([]byte, padding)...))
			require.NoError(t, err)
			require.EqualValues(t, bytes.LastIndexByte(data[:size], '\n')+1, cursor.End)
			require.Equal(t, entries[:max(0, cursor.Lines-1)], found)
		}
	}
}

func TestAnyFlippedBitIsCorrupt(t *testing.T) {
	data, _ := sample()
	for bit := range 8 * len(data) {
		damaged := slices.Clone(data)
		if damaged[bit/8] ^= 1 << (bit % 8); damaged[bit/8] == 0 {
			continue // a hole
		}
		if _, found, err := read(damaged); err == nil {
			require.Equal(t, entries, found, "only the case of a hexadecimal digit is free")
		} else {
			require.ErrorIs(t, err, contracts.ErrCorrupt)
		}
	}
}

func TestAHoleIsTornOnlyInTheLastLine(t *testing.T) {
	const hole = 8
	data, last := sample()
	for at := range len(data) - hole {
		damaged := slices.Clone(data)
		clear(damaged[at : at+hole])
		if _, found, err := read(damaged); at < last {
			require.ErrorIs(t, err, contracts.ErrCorrupt, at)
		} else {
			require.NoError(t, err)
			require.Equal(t, entries[:1], found)
		}
	}
}

func TestAJournalWithWindowsLineEndsReads(t *testing.T) {
	data, _ := sample()
	_, found, err := read(bytes.ReplaceAll(data, []byte("\n"), []byte("\r\n")))
	require.NoError(t, err)
	require.Equal(t, entries, found)
}

func TestANewerFormatIsRefused(t *testing.T) {
	_, _, err := read(frame(`{"format":"repokit-journal","version":2,"last_key":"another type"}`))
	require.ErrorIs(t, err, contracts.ErrNotSupported)
	require.ErrorContains(t, err, "version 2")
}

func TestAFileThatWasNeverAJournalIsNotTakenForATornOne(t *testing.T) {
	for _, content := range []string{"my notes, with no line end", "m\x00y\x00\n\x00"} {
		_, _, err := read([]byte(content))
		require.ErrorIs(t, err, contracts.ErrCorrupt)
	}
}

// FuzzJournal frames one input itself, to get past the checksum.
func FuzzJournal(f *testing.F) {
	data, last := sample()
	f.Add(string(data[last+prefixLen:len(data)-1]), data[last:])
	f.Add(`{"key":["id"],"changes":[{"now":[]}]}`, []byte("00000002 "))
	f.Add(`{"key":["id"],"changes":[{}]}`, []byte("\x00\x00\n"))
	f.Fuzz(func(t *testing.T, payload string, tail []byte) {
		for _, data := range [][]byte{tail, slices.Concat(Header(Rules{}), frame(payload), tail)} {
			cursor, found, err := read(data)
			if err != nil {
				require.ErrorIs(t, err, contracts.ErrCorrupt)
				continue
			}
			require.LessOrEqual(t, bytes.Count(data[cursor.End:], []byte("\n")), 1, "at most one line is dropped")
			for _, entry := range found {
				_, again, err := read(append(Header(Rules{}), entry.Encode()...))
				require.NoError(t, err)
				require.Equal(t, entry.Encode(), again[0].Encode())
			}
		}
	})
}
