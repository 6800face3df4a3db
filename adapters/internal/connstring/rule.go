package connstring

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Setter gives an option's value its effect. Its error completes
// a sentence that starts with the option's name, and does not repeat the value.
type Setter func(value string) error

// Table has a rule for each option that an adapter knows.
type Table []Rule

// Rule is a row of a [Table].
type Rule struct {
	names []string
	set   Setter
}

// For returns the rule of an option. Its names have spaces between them, and one that starts with $ is an environment variable.
func For(names string, set Setter) Rule { return Rule{strings.Fields(names), set} }

// Knows reports whether the table has a rule for a name.
func (t Table) Knows(name string) bool {
	return slices.ContainsFunc(t, func(r Rule) bool { return slices.Contains(r.names, name) })
}

// Environment returns the table's variables that are not empty.
func (t Table) Environment() (options []Option) {
	for _, rule := range t {
		for _, name := range rule.names {
			if variable, ok := strings.CutPrefix(name, "$"); ok && os.Getenv(variable) != "" {
				options = append(options, Option{Name: name, Value: os.Getenv(variable), Label: "the environment variable " + variable})
			}
		}
	}
	return options
}

// Apply follows the rules in the table's order, and returns the options that have none.
// An option that is given twice, under any of its names, must have the same value both times.
func (t Table) Apply(options []Option) (unknown []Option, err error) {
	for _, rule := range t {
		var first *Option
		for _, o := range options {
			if !slices.Contains(rule.names, o.Name) {
				continue
			}
			if first = cmp.Or(first, &o); first.Value != o.Value {
				return nil, first.Invalid("is given again as " + o.Name + ", with another value")
			}
			if err := rule.set(o.Value); err != nil {
				return nil, o.Invalid(err.Error())
			}
		}
	}
	values := map[string]string{}
	for _, o := range options {
		if t.Knows(o.Name) {
			continue
		}
		if value, seen := values[o.Name]; seen && value != o.Value {
			return nil, Malformed("has an option that is given twice")
		}
		unknown, values[o.Name] = append(unknown, o), o.Value
	}
	return unknown, nil
}

// Ignored takes any value of an option that asks for nothing, or for what holds anyway.
func Ignored(string) error { return nil }

// Refused takes no value.
func Refused(reason string) Setter {
	return func(string) error { return errors.New("is not supported: " + reason) }
}

// Only takes the values, in any letter case, that ask for what holds anyway.
func Only(values, reason string) Setter {
	return func(value string) error {
		if OneOf(new(string), values)(value) != nil {
			return fmt.Errorf("can only be %s: %s", listed(values), reason)
		}
		return nil
	}
}

// Fixed is [Only] for a switch.
func Fixed(state bool, reason string) Setter {
	return func(value string) error {
		if given := false; Bool(&given)(value) != nil || given != state {
			return fmt.Errorf("can only be %v: %s", state, reason)
		}
		return nil
	}
}

// Text takes any value.
func Text(to *string) Setter {
	return func(value string) error {
		*to = value
		return nil
	}
}

// OneOf takes any of the values in any letter case, and stores it as they spell it.
func OneOf[T ~string](to *T, values string) Setter {
	return func(value string) error {
		for known := range strings.FieldsSeq(values) {
			if strings.EqualFold(known, value) {
				*to = T(known)
				return nil
			}
		}
		return errors.New("must be " + listed(values))
	}
}

func listed(values string) string {
	all := strings.Fields(values)
	if last := len(all) - 1; last > 0 {
		return strings.Join(all[:last], ", ") + " or " + all[last]
	}
	return values
}

// Bool takes the usual spellings of a switch.
func Bool(to *bool) Setter {
	return func(value string) error {
		switch strings.ToLower(value) {
		case "1", "t", "true", "yes", "on":
			*to = true
		case "0", "f", "false", "no", "off":
			*to = false
		default:
			return errors.New("must be true or false")
		}
		return nil
	}
}

// Int takes a number within bounds.
func Int(to *int, least, most int) Setter {
	return func(value string) (err error) {
		if *to, err = strconv.Atoi(value); err != nil || *to < least || *to > most {
			return fmt.Errorf("must be a number from %d to %d", least, most)
		}
		return nil
	}
}

// Count takes a number from zero up, for a setting that is nil until then.
func Count(to **int) Setter {
	return func(value string) error {
		*to = new(int)
		return Int(*to, 0, math.MaxInt32)(value)
	}
}

// Units takes a time as a number of units.
func Units(to *time.Duration, unit time.Duration) Setter {
	return func(value string) error {
		var n int
		err := Int(&n, 0, math.MaxInt32)(value)
		*to = time.Duration(n) * unit
		return err
	}
}

// Duration takes a time as Go spells it.
func Duration(to *time.Duration) Setter {
	return func(value string) (err error) {
		if *to, err = time.ParseDuration(value); err != nil || *to < 0 {
			return errors.New("must be a duration such as 90s or 1h30m, or 0")
		}
		return nil
	}
}
