package json

import (
	"fmt"
	"strings"

	"github.com/repokit/repokit/adapters/json/internal/syntax"
	"github.com/repokit/repokit/contracts"
)

// parse fills an empty table from the content of a collection's file.
func (t *table) parse(content string) error {
	const spellingSample = 100 // records
	source, err := syntax.ToUTF8(content)
	t.setSource(source)
	if err == nil {
		err = syntax.Records(source, func(text string, offset int) error {
			if t.rows.Len() < spellingSample {
				t.spellings.Learn(text)
			}
			return t.addFiled(&row{text: text, offset: offset})
		})
	}
	return t.placed(&row{}, err)
}

func (t *table) addFiled(r *row) (err error) {
	if r.key, err = t.keyOf(r.text); err != nil {
		return t.placed(r, err)
	}
	if first, twice := t.rows.ReplaceOrInsert(r); twice {
		return fmt.Errorf("%w: %s: key %s is already at %s; remove or change one",
			contracts.ErrCorrupt, t.place(r, 0), showKey(r.key), syntax.Position(t.source, first.offset))
	}
	t.size += t.sizeOf(r.text)
	return nil
}

// rendered returns the table as it is after a fold. Its source is the file to write.
func (t *table) rendered() *table {
	var source strings.Builder
	source.Grow(int(t.size))
	folded := t.clone()
	folded.rows = newRows()
	source.WriteString("[")
	t.rows.Ascend(func(r *row) bool {
		if r.text == "" {
			return true
		}
		if folded.rows.Len() > 0 {
			source.WriteString(",")
		}
		source.WriteString(t.newline)
		source.WriteString(syntax.Indent)
		offset := source.Len()
		syntax.WriteIndented(&source, r.text, t.newline)
		folded.rows.ReplaceOrInsert(&row{key: r.key, text: source.String()[offset:], offset: offset})
		return true
	})
	if folded.rows.Len() > 0 {
		source.WriteString(t.newline)
	}
	source.WriteString("]" + t.newline)
	folded.source = source.String()
	return folded
}
