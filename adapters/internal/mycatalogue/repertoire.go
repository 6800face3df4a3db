package mycatalogue

import (
	"slices"
	"unicode/utf8"

	"github.com/repokit/repokit/adapters/internal/mycolumn"
	"github.com/repokit/repokit/adapters/internal/mytext"
)

// readRepertoire asks the server which characters a column's character set has, unless that is known.
func (r *reader) readRepertoire(c *mycolumn.Column) error {
	if !c.NeedsRepertoire() {
		return nil
	}
	if at := slices.IndexFunc(r.columns, func(other columnRow) bool { return other.Charset == c.Charset }); at >= 0 {
		c.Repertoire = r.columns[at].Repertoire
		return nil
	}
	var all []rune
	for letter := range rune(0x10000) { // only the character sets of Unicode have any beyond
		if utf8.ValidRune(letter) {
			all = append(all, letter)
		}
	}
	rows, err := query(r.conn, "SELECT CONVERT(CONVERT("+mytext.Text(string(all))+" USING "+c.Charset+") USING utf8mb4)")
	c.Repertoire = map[rune]bool{}
	for _, found := range rows {
		for i, letter := range []rune(found.text(0)) {
			if i < len(all) && letter == all[i] {
				c.Repertoire[letter] = true
			}
		}
	}
	return err
}
