package adapters

import (
	"database/sql"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/internal/decimal"
)

// has reports whether a stored list holds the element of an OpHas.
func (c *Condition) has(list string) bool {
	element, alone := c.Values[0], c.Values[1].Text()
	if strings.HasPrefix(alone, "{") {
		wanted, _ := pgtext.ParseArray(alone)
		stored, _ := pgtext.ParseArray(list)
		return slices.ContainsFunc(stored, func(e sql.NullString) bool { return slices.Contains(wanted, e) })
	}
	stored, wanted := jsonElements(list), jsonElements(alone)[0]
	return slices.ContainsFunc(stored, func(e any) bool {
		text, _ := e.(string)
		number, isNumber := e.(json.Number)
		switch wantedNumber, wantsNumber := wanted.(json.Number); {
		case e == wanted:
			return true
		case c.Decimal:
			return sameNumber(text+string(number), element.Text())
		case wantsNumber:
			return isNumber && sameNumber(string(number), string(wantedNumber))
		case element.Kind() == KindTime:
			t, err := time.Parse(time.RFC3339, text)
			return err == nil && Time(t) == element
		}
		return false
	})
}

// jsonElements returns nothing for text that is no JSON array.
func jsonElements(list string) (elements []any) {
	decoder := json.NewDecoder(strings.NewReader(list))
	if decoder.UseNumber(); decoder.Decode(&elements) != nil {
		return nil
	}
	return elements
}

func sameNumber(a, b string) bool { return decimal.Valid(a) && decimal.Compare(a, b) == 0 }
