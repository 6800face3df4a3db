package json

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

type person struct {
	ID        int64
	OwnerName string
	Score     float64
	Born      time.Time
	Nick      *string
	Tags      []string
}

const people = `[
  {"id": 1, "owner_name": "Zoë 🙂", "score": 1.5, "born": "2001-02-03T04:05:06Z", "tags": ["a"]}
]
`

func inUTF16(order binary.AppendByteOrder, text string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func inUTF32(order binary.AppendByteOrder, text string) string {
	var out []byte
	for _, r := range text {
		out = order.AppendUint32(out, uint32(r))
	}
	return string(out)
}

func respelt(from, to string) string { return strings.ReplaceAll(people, from, to) }

func TestFilesAsPeopleSaveThemReadAsTheCleanOne(t *testing.T) {
	want := []*person{{ID: 1, OwnerName: "Zoë 🙂", Score: 1.5, Born: time.Date(2001, 2, 3, 4, 5, 6, 0, time.UTC), Tags: []string{"a"}}}
	for name, content := range map[string]string{
		"clean":             people,
		"byte-order mark":   "\uFEFF" + people,
		"UTF-16LE":          inUTF16(binary.LittleEndian, "\uFEFF"+people),
		"UTF-16BE":          inUTF16(binary.BigEndian, "\uFEFF"+people),
		"UTF-16LE unmarked": inUTF16(binary.LittleEndian, people),
		"UTF-16BE unmarked": inUTF16(binary.BigEndian, people),
		"UTF-32LE":          inUTF32(binary.LittleEndian, "\uFEFF"+people),
		"UTF-32BE unmarked": inUTF32(binary.BigEndian, people),
		"CRLF":              respelt("\n", "\r\n"),
		"CR":                respelt("\n", "\r"),
		"camel case":        respelt("owner_name", "ownerName"),
		"capitals":          strings.NewReplacer("id", "ID", "owner_name", "OWNER-NAME").Replace(people),
		"words":             respelt("owner_name", " Owner Name "),
		"escapes":           respelt("ë 🙂", `\u00eb \ud83d\ude42`),
		"whole float":       respelt(`"id": 1`, `"id": 1.0`),
		"local time":        respelt("T04:05:06Z", " 05:05:06 +0100"),
	} {
		t.Run(name, func(t *testing.T) {
			f := folderOf(t, map[string]string{"person.json": content})
			store := f.open(t)
			got, err := load[person, int64](t.Context(), store)
			require.NoError(t, err)
			require.Equal(t, want, got)
			require.NoError(t, store.Close())
			require.Equal(t, map[string]string{"person.json": content}, f.files(t), "reading leaves no trace")
		})
	}
}

func TestAFileWithoutContentIsAnEmptyCollection(t *testing.T) {
	for _, content := range []string{"", " \r\n", "\uFEFF", "\xff\xfe", "[]", "null\n"} {
		f := folderOf(t, map[string]string{"account.json": content})
		store := f.open(t)
		require.Empty(t, balances(t, store))
		setBalance(t, store, "ann", 1)
		require.NoError(t, store.Close())
		require.Equal(t, map[string]int64{"ann": 1}, balances(t, f.open(t)))
	}
}

func TestWhatIsDamagedOrAmbiguousIsRefusedWithItsPlace(t *testing.T) {
	corrupt, misfit := contracts.ErrCorrupt, contracts.ErrSchema
	for _, c := range []struct {
		content string
		kind    error
		says    string
	}{
		{respelt(`"id": 1,`, `"id": 1`), corrupt, `line 2, column 12: expected a comma or }, found '"'`},
		{respelt("}\n", "},\n"), corrupt, "no comma before ]"},
		{respelt("[\n", "[\r\n// note\r"), corrupt, "line 2, column 1: expected an object, found a comment"},
		{respelt("[\n", "[\n<<<<<<< HEAD\n"), corrupt, "merge conflict"},
		{people[:30], corrupt, "found the end of the text"},
		{people + people, corrupt, "line 4, column 1: expected nothing more"},
		{`{"id": 1}`, corrupt, "expected an array of objects"},
		{respelt("ë", "\xeb"), corrupt, "line 2, column 30: expected text, found a byte that is not UTF-8"},
		{inUTF16(binary.LittleEndian, `[{"a":"`) + "\x00\xd8", corrupt, "line 1, column 8: the text is not valid UTF-16"},
		{respelt("}\n", "},\n{\"ID\": 1.0}"), corrupt, "line 3, column 1: key 1 is already at line 2, column 3"},
		{respelt(`"score"`, `"id"`), corrupt, `the name "id" occurs twice`},
		{respelt(`["a"]`, `{"a": 1, "\u0061": 2}`), corrupt, `the name "a" occurs twice`},
		{respelt(`"score"`, `"OwnerName"`), corrupt, `both "owner_name" and "OwnerName" could be column "owner_name"`},
		{respelt(`"id": 1,`, ``), corrupt, `line 2, column 3: the record has no "id"`},
		{respelt(`"id": 1`, `"id": 1.5`), misfit, "line 2, column 10: column \"id\" does not fit field ID (integer): found 1.5"},
		{respelt(`"id": 1`, `"id": "12"`), misfit, "found a string"},
		{respelt(`1.5`, `null`), misfit, `column "score" does not fit field Score`},
		{respelt(`2001-02-03T04:05:06Z`, `02/03/2001`), misfit, `"02/03/2001", which is no time or an ambiguous one`},
		{respelt(`["a"]`, `[1]`), misfit, `line 2, column 3`},
		{respelt(`["a"]`, strings.Repeat("[", 1_000_000)), contracts.ErrInvalid, "limit of 100"},
	} {
		f := folderOf(t, map[string]string{"person.json": c.content})
		store := f.open(t)
		_, err := load[person, int64](t.Context(), store)
		require.ErrorIs(t, err, c.kind, c.says)
		require.ErrorContains(t, err, f.path("person.json")+", line ")
		require.ErrorContains(t, err, c.says)
		require.NoError(t, store.Close())
		require.Equal(t, map[string]string{"person.json": c.content}, f.files(t))
	}
}

func TestSavingKeepsAllThatItDoesNotChange(t *testing.T) {
	crlf := strings.NewReplacer("\n", "\r\n").Replace
	f := folderOf(t, map[string]string{"person.json": crlf(`[
{"ID": 2, "x": 12345678901234567890.10, "OwnerName": "\u0042ob"},
{"note": {"b": [], "a": [1e3]}, "Score": 1.50, "OwnerName": "Ann", "born": "2001-02-03", "tags": ["\u0061"], "ID": 1.0}]`)})
	store := f.open(t)
	persons := repo[person, int64](t, store)
	ann, err := persons.Get(t.Context(), 1)
	require.NoError(t, err)
	ann.OwnerName = "<Anne>"
	require.NoError(t, persons.Update(t.Context(), ann))
	require.NoError(t, persons.Add(t.Context(), &person{OwnerName: "Cy"}))
	require.NoError(t, store.Close())

	require.Equal(t, crlf(`[
  {
    "note": {
      "b": [],
      "a": [
        1e3
      ]
    },
    "Score": 1.50,
    "OwnerName": "<Anne>",
    "born": "2001-02-03",
    "tags": [
      "\u0061"
    ],
    "ID": 1.0
  },
  {
    "ID": 2,
    "x": 12345678901234567890.10,
    "OwnerName": "\u0042ob"
  },
  {
    "ID": 3,
    "OwnerName": "Cy",
    "Score": 0,
    "born": "0001-01-01T00:00:00Z",
    "nick": null,
    "tags": null
  }
]
`), f.read(t, "person.json"))
}

func TestAMissingFieldReadsAsZero(t *testing.T) {
	got, err := load[person, int64](t.Context(), folderOf(t, map[string]string{"person.json": `[{"id": 1}]`}).open(t))
	require.NoError(t, err)
	require.Equal(t, []*person{{ID: 1}}, got)
}

func TestARecordThatDoesNotFitCanBeMendedAndSparesTheOthers(t *testing.T) {
	f := seeded(t)
	f.edit(t, `"balance": 1`, `"balance": "1"`)
	store := f.open(t)
	_, err := accountsOf(t, store).Get(t.Context(), "bob")
	require.NoError(t, err)
	setBalance(t, store, "ann", 5)
	require.Equal(t, map[string]int64{"ann": 5, "bob": 2}, balances(t, store))
}

func TestAFolderMayHaveSpacesAndAccents(t *testing.T) {
	dir := newFolder(t).path("Mes données/100% à jour")
	store, err := repokit.Open(t.Context(), "json://"+dir)
	require.NoError(t, err)
	setBalance(t, store, "ann", 1)
	require.NoError(t, store.Close())
	require.Contains(t, folder(dir).read(t, "account.json"), `"id": "ann"`)
}

func TestACollectionNeverGrowsPastItsLimit(t *testing.T) {
	const limit = 1000
	f := newFolder(t)
	store := f.open(t, limitTo(limit))
	accounts := accountsOf(t, store)
	var err error
	for i := 0; err == nil && i < limit; i++ {
		err = accounts.Add(t.Context(), &account{ID: fmt.Sprint(i)})
	}
	require.ErrorIs(t, err, contracts.ErrInvalid)
	require.ErrorContains(t, err, "limit of 1000 bytes")
	require.NoError(t, accounts.DeleteByKey(t.Context(), "0"))
	require.NoError(t, accounts.Add(t.Context(), &account{ID: "0"}))
	require.NoError(t, store.Close())
	size := len(f.read(t, "account.json"))
	require.True(t, limit-100 < size && size <= limit, size)
}

func TestAValueMayNestAHundredDeep(t *testing.T) {
	type tree struct {
		ID    int64
		Value any
	}
	var value any = "leaf"
	for range 100 {
		value = []any{value}
	}
	f := newFolder(t)
	store := f.open(t)
	require.NoError(t, repo[tree, int64](t, store).Add(t.Context(), &tree{Value: value}))
	pending := f.crashed(t)
	require.NoError(t, store.Close())
	for _, f := range []folder{pending, f} {
		got, err := load[tree, int64](t.Context(), f.open(t))
		require.NoError(t, err)
		require.Equal(t, []*tree{{ID: 1, Value: value}}, got)
	}
}
