package filter

import (
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/query"
)

var errNoFragments = fmt.Errorf("%w: the adapter takes no SQL in a filter", contracts.ErrNotSupported)

// FragmentCheck returns the check that a piece of SQL must pass before it goes to an adapter in a filter.
func FragmentCheck(adapter adapters.Adapter, report capabilities.Report) func(*adapters.Fragment) error {
	return func(fragment *adapters.Fragment) error {
		switch checker, checks := adapter.(adapters.FragmentChecker); {
		case !report.RawSQL:
			return errs.Lacks(report, "query.SQL", capabilities.RawSQL)
		case !Offers(adapter, adapters.QuerySQL):
			return errNoFragments
		case checks:
			return checker.CheckFragment(fragment)
		}
		return nil
	}
}

// HasSQL reports whether a condition holds SQL, so that only the database can tell what matches.
func HasSQL(c adapters.Condition) bool {
	return c.Op == query.OpSQL || slices.ContainsFunc(c.Conditions, HasSQL)
}

func fragment(c *collection.Collection, f query.Filter) (adapters.Condition, error) {
	if c.CheckFragment == nil {
		return adapters.Condition{}, errNoFragments
	}
	var sql string
	if len(f.Values) > 0 {
		sql, _ = f.Values[0].(string)
	}
	if sql == "" {
		return adapters.Condition{}, errs.Invalidf("a query.SQL filter has no SQL")
	}
	fragment := &adapters.Fragment{SQL: sql}
	for i, given := range f.Values[1:] {
		arg, err := argument(c, given)
		if err != nil {
			return adapters.Condition{}, errs.Invalidf("argument %d of the SQL %.80q %v", i+1, sql, err)
		}
		fragment.Args = append(fragment.Args, arg)
	}
	return adapters.Condition{Op: query.OpSQL, Fragment: fragment}, c.CheckFragment(fragment)
}

// argument converts an argument of a fragment to a value, or to a list of them.
func argument(c *collection.Collection, given any) (_ any, err error) {
	list, isList := spread(given)
	if !isList {
		return c.Mapping.Argument(given)
	}
	values := make([]adapters.Value, len(list))
	for i := 0; i < len(list) && err == nil; i++ {
		values[i], err = c.Mapping.Argument(list[i])
	}
	return values, err
}
