package write

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/decimal"
)

// settleCopy ends a task of a copy whose key is stored already. It is dropped if the stored
// record is the same in all that the application chooses, and otherwise fails as a duplicate.
func (t *task) settleCopy(record, stored adapters.Record) {
	c := t.collection
	// The way through a struct gives both records the same spellings.
	entity, again := c.Mapping.New(), make(adapters.Record, len(stored))
	if c.Mapping.Decode(stored, entity) == nil && c.Mapping.Encode(entity, again) == nil {
		stored = again
	}
	var key []string
	for i := range c.Schema.Columns {
		switch column := &c.Schema.Columns[i]; {
		case i < c.Schema.KeyColumns:
			key = append(key, column.Name)
		case isChosen(c, i) && !sameValue(column, record[i], stored[i]):
			t.fail(fmt.Errorf("%w by an entity with another %s", c.Schema.Duplicate(key...), column.Name))
			return
		}
	}
	t.state = dropped
}

// isChosen reports whether a column holds what the application puts there. A database may have set any other anew.
func isChosen(c *collection.Collection, i int) bool {
	column := &c.Schema.Columns[i]
	isToken := c.HasToken() && i == c.Schema.Token.Column
	return !isToken && !column.ReadOnly && !column.Created && !column.Updated && !c.Storage().Computed.Has(i)
}

func sameValue(column *adapters.Column, a, b adapters.Value) bool {
	switch {
	case a == b, a.IsNull(), b.IsNull():
		return a == b
	case column.Decimal:
		return decimal.Compare(a.Text(), b.Text()) == 0
	}
	return reflect.DeepEqual(document(a), document(b))
}

// document parses a JSON object or array, which a database may lay out anew. It returns any other value as it is.
func document(v adapters.Value) (parsed any) {
	text := strings.TrimSpace(v.Text())
	if !strings.HasPrefix(text, "{") && !strings.HasPrefix(text, "[") {
		return v
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	if decoder.UseNumber(); decoder.Decode(&parsed) != nil || decoder.InputOffset() < int64(len(text)) {
		return v
	}
	return parsed
}
