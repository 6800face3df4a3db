package sqlitedialect

import (
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// native returns the [sqltable.Codec.Native] of a field's codec.
func (c *column) native(field adapters.Column, codec sqltable.Codec) *sqltable.Codec {
	own := sqltable.Side{Expr: c.ref}
	switch {
	case field.Decimal, field.IP, field.Address:
		return nil
	case field.Kind == adapters.KindTime:
		// Only times that are all spelled alike have a useful order as they are stored.
		if spelling, ok := c.timeSpelling(); c.canonicalTimes || !ok || c.spelt(spelling) < len(c.samples) {
			return nil
		}
		if codec.Narrow, codec.Approximate = nil, true; codec.Store != nil {
			codec.Encode = codec.Store
		}
	case field.Kind != adapters.KindText && field.Kind != adapters.KindUUID:
		return nil
	case field.Kind == adapters.KindText && c.affinity == none:
		// Such a column would sort a number apart from the text that it reads as. A cast keeps the collation.
		own.Expr = "CAST(" + c.ref + " AS TEXT)"
	}
	codec.Sort, codec.Equal = own, []sqltable.Side{own}
	return &codec
}
