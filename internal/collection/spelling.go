package collection

import (
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/decimal"
)

// spellings gives each number one spelling in the decimal columns where equal
// numbers must be equal text: in the key, and for an adapter that is no
// [adapters.DecimalComparer] also in unique indexes. It is the canonical
// spelling, unless such an adapter holds the number in another already.
type spellings struct {
	columns []int
	// stored holds those other spellings. It is empty for a number that is stored in several.
	stored atomic.Pointer[map[columnNumber]string]
}

type columnNumber struct {
	column    int
	canonical string
}

func newSpellings(schema *adapters.Schema, comparesDecimals bool) *spellings {
	s := &spellings{}
	for i, column := range schema.Columns {
		unique := slices.ContainsFunc(schema.Indexes, func(index adapters.Index) bool { return index.Unique && slices.Contains(index.Columns, i) })
		if column.Decimal && (i < schema.KeyColumns || unique && !comparesDecimals) {
			s.columns = append(s.columns, i)
		}
	}
	if len(s.columns) == 0 || comparesDecimals {
		s.stored.Store(new(map[columnNumber]string))
	}
	return s
}

func (s *spellings) spell(column int, text string) (string, error) {
	canonical := decimal.Canonical(text)
	stored, found := (*s.stored.Load())[columnNumber{column, canonical}]
	switch {
	case !found:
		return canonical, nil
	case stored == "":
		return "", fmt.Errorf("is %.100s, which is stored in several spellings that the adapter takes for different: %w", canonical, contracts.ErrNotSupported)
	}
	return stored, nil
}

// LearnSpellings finds out how the stored records spell their numbers, unless
// that is known. Each call of scan must yield all of the collection's records.
func (c *Collection) LearnSpellings(scan func(adapters.Yield) error) error {
	s := c.spellings
	if s.stored.Load() != nil {
		return nil
	}
	each := func(visit func(number columnNumber, text string)) error {
		return scan(func(record adapters.Record) error {
			for _, column := range s.columns {
				text := record[column].Text()
				visit(columnNumber{column, decimal.Canonical(text)}, text)
			}
			return nil
		})
	}
	stored := map[columnNumber]string{}
	err := each(func(number columnNumber, text string) {
		if text != number.canonical {
			stored[number] = text
		}
	})
	if err == nil && len(stored) > 0 {
		err = each(func(number columnNumber, text string) {
			if known, found := stored[number]; found && known != text {
				stored[number] = ""
			}
		})
	}
	if err == nil {
		s.stored.CompareAndSwap(nil, &stored)
	}
	return err
}
