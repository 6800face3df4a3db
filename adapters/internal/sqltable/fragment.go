package sqltable

import (
	"fmt"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// BindFragment binds a fragment's arguments to s, and returns its SQL in parentheses.
func BindFragment(d Syntax, s *sqlconn.Statement, fragment *adapters.Fragment) (string, error) {
	sql, err := d.Lexer().BindExpression(fragment.SQL, fragment.Args, binder(d, s, fragment))
	return "(" + sql + ")", err
}

// BindStatement returns a fragment that is a whole statement, with its arguments bound.
func BindStatement(d Syntax, fragment *adapters.Fragment) (s sqlconn.Statement, err error) {
	sql, err := d.Lexer().BindStatement(fragment.SQL, fragment.Args, binder(d, &s, fragment))
	s.SQL = sql
	return s, err
}

func binder(d Syntax, s *sqlconn.Statement, fragment *adapters.Fragment) func(arg any) (string, error) {
	return func(arg any) (string, error) {
		if f, isSingle := arg.(float32); isSingle {
			arg = singleArgument(d, f)
		}
		duration, isDuration := arg.(time.Duration)
		switch v, single := arg.(adapters.Value); {
		case !single && !isDuration:
			return "", fmt.Errorf("%w: the SQL %.80q has a slice that is not the whole list after \"in\"; pass an array as a driver.Valuer",
				contracts.ErrInvalid, fragment.SQL)
		case len(s.Args) == maxArguments:
			return "", fmt.Errorf("%w: the SQL %.80q takes its statement past %d arguments", contracts.ErrInvalid, fragment.SQL, maxArguments)
		case isDuration:
			return d.BindDuration(s, duration), nil
		default:
			return d.BindUntyped(s, v), nil
		}
	}
}

// SingleWidener is a [Syntax] whose database compares a column of single precision by its exact value: 0.10000000149, and not 0.1.
type SingleWidener interface{ WidensSingles() }

// singleArgument returns the number that finds a stored float32.
func singleArgument(d Syntax, f float32) adapters.Value {
	if _, widens := d.(SingleWidener); widens {
		return adapters.Float(float64(f))
	}
	return adapters.Float(Shortest(float64(f)))
}

// fragment returns an application's own test, or its complement, which holds where that is NULL.
func (f *filter) fragment(fragment *adapters.Fragment, negated bool) string {
	sql := f.checked(BindFragment(f.dialect, f.statement, fragment))
	if negated {
		return "CASE WHEN " + sql + " THEN 1 ELSE 0 END = 0"
	}
	return sql
}
