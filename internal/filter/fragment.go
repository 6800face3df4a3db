package filter

import (
	"database/sql/driver"
	"fmt"
	"reflect"
	"slices"
	"time"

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
	var sql string
	if len(f.Values) > 0 {
		sql, _ = f.Values[0].(string)
	}
	if sql == "" {
		return adapters.Condition{}, errs.Invalidf("a query.SQL filter has no SQL")
	}
	fragment, err := NewFragment(sql, f.Values[1:], c.Mapping.Argument)
	if err != nil {
		return adapters.Condition{}, err
	}
	return adapters.Condition{Op: query.OpSQL, Fragment: fragment}, c.CheckFragment(fragment)
}

// NewFragment returns an application's SQL with its arguments, each of which convert has made a value.
func NewFragment(sql string, args []any, convert func(any) (adapters.Value, error)) (*adapters.Fragment, error) {
	fragment := &adapters.Fragment{SQL: sql}
	for i, given := range args {
		arg, err := argument(given, convert)
		if err != nil {
			return nil, errs.Invalidf("argument %d of the SQL %.80q %v", i+1, sql, err)
		}
		fragment.Args = append(fragment.Args, arg)
	}
	return fragment, nil
}

// argument converts an argument of a fragment to a value, or to a list of them.
func argument(given any, convert func(any) (adapters.Value, error)) (_ any, err error) {
	list, isList := spread(given)
	if !isList {
		return scalar(given, convert)
	}
	values := make([]any, len(list))
	for i := 0; i < len(list) && err == nil; i++ {
		values[i], err = scalar(list[i], convert)
	}
	return values, err
}

func scalar(given any, convert func(any) (adapters.Value, error)) (any, error) {
	v, err := convert(given)
	switch given.(type) {
	case time.Duration, *time.Duration:
		if !v.IsNull() {
			return time.Duration(v.Int()), err
		}
	case driver.Valuer:
	default:
		if v.Kind() == adapters.KindFloat && reflect.Indirect(reflect.ValueOf(given)).Kind() == reflect.Float32 {
			return float32(v.Float()), err
		}
	}
	return v, err
}
