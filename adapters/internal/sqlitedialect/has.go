package sqlitedialect

import (
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/query"
)

// hasFunction looks for an element in a stored list. SQLite's own JSON functions
// would take true for 1, round long numbers, and compare times as text.
const hasFunction = "repokit_has"

func has(stored any, operands []byte, decimal bool) (bool, error) {
	list, _ := stored.(string)
	values, err := adapters.DecodeValues(nil, operands)
	test := adapters.Condition{Op: query.OpHas, Values: values, Decimal: decimal}
	return err == nil && test.Match(adapters.Record{adapters.Text(list)}), err
}

// Has implements [sqltable.Searcher].
func (searcher) Has(s *sqlconn.Statement, column *sqltable.Column, test *adapters.Condition) (string, error) {
	operands, decimal := s.Bind(adapters.AppendValues(nil, test.Values...)), s.Bind(test.Decimal)
	return hasFunction + "(CAST(" + column.Text + " AS TEXT), " + placeholder(operands) + ", " + placeholder(decimal) + ")", nil
}
