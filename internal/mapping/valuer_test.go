package mapping

import (
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/lib/pq"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// Money hides its state, and has pointer receivers.
type Money struct{ cents int64 }

func (m *Money) Value() (driver.Value, error) { return m.cents, nil }
func (m *Money) Scan(src any) error           { m.cents = src.(int64); return nil }

// Colour is an integer that is stored as text, and whose zero value is an error.
type Colour int32

var (
	colours   = []string{"", "red", "green"}
	errColour = errors.New("no such colour")
)

func (c Colour) Value() (driver.Value, error) {
	if c == 0 {
		return nil, errColour
	}
	return colours[c], nil
}

func (c *Colour) Scan(src any) error {
	if *c = Colour(slices.Index(colours, fmt.Sprint(src))); *c < 1 {
		return errColour
	}
	return nil
}

// deadline is NULL when zero, and only Scan can set it.
type deadline struct{ at time.Time }

func (d deadline) Value() (driver.Value, error) {
	if d.at.IsZero() {
		return nil, nil
	}
	return d.at, nil
}
func (d *deadline) Scan(src any) error { d.at = src.(time.Time); return nil }

// horizon is a time, with text for a special case.
type horizon struct {
	At             time.Time
	Endless, Valid bool
}

func (h horizon) Value() (driver.Value, error) {
	if h.Endless {
		return "infinity", nil
	}
	return sql.NullTime{Time: h.At, Valid: h.Valid}.Value()
}
func (h *horizon) Scan(src any) error { h.At, h.Valid = src.(time.Time); return nil }

// attrs has a value receiver for Scan.
type attrs map[string]string

func (a attrs) Value() (driver.Value, error) { return json.Marshal(a) }
func (a attrs) Scan(src any) error           { return json.Unmarshal(src.([]byte), &a) }

// csv writes a string but scans only bytes.
type csv []string

func (c csv) Value() (driver.Value, error) { return strings.Join(c, ","), nil }
func (c *csv) Scan(src any) error          { *c = strings.Split(string(src.([]byte)), ","); return nil }

// country refuses every sample.
type country string

func (c country) Value() (driver.Value, error) {
	if c != "NZ" {
		return nil, errors.New("no such country")
	}
	return string(c), nil
}
func (c *country) Scan(src any) error { *c = country(src.(string)); return nil }

// loose gives whatever it holds.
type loose struct{ Held any }

func (l loose) Value() (driver.Value, error) { return l.Held, nil }
func (l *loose) Scan(src any) error {
	if src == nil {
		return errors.New("nil")
	}
	l.Held = src
	return nil
}

// priced embeds a Valuer, and has methods of its own that cover its other field.
type priced struct {
	Money
	Currency string
}

func (p priced) Value() (driver.Value, error) { return fmt.Sprint(p.cents, " ", p.Currency), nil }
func (p *priced) Scan(src any) error {
	_, err := fmt.Sscan(src.(string), &p.cents, &p.Currency)
	return err
}

func TestValuersGetTheKindThatTheyProduce(t *testing.T) {
	checkStored(t, []stored{
		{Money{5}, adapters.Int(5)},
		{&Money{5}, adapters.Int(5)},
		{(*Money)(nil), null},
		{sql.Null[Money]{V: Money{5}, Valid: true}, adapters.Int(5)},
		{Colour(2), adapters.Text("green")},
		{deadline{sampleTime}, adapters.Time(sampleTime)},
		{deadline{}, null},
		{horizon{At: sampleTime, Valid: true}, adapters.Time(sampleTime)},
		{attrs{"a": "b"}, adapters.JSON(`{"a":"b"}`)},
		{csv{"a", "b"}, adapters.Text("a,b")},
		{country("NZ"), adapters.Text("NZ")},
		{priced{Money{5}, "EUR"}, adapters.Text("5 EUR")},
		{pq.StringArray{"a"}, adapters.Text(`{"a"}`)},
		{pq.Int64Array{1, 2}, adapters.Text(`{1,2}`)},
		{pq.Int64Array(nil), null},
		{struct{ sql.NullFloat64 }{sql.NullFloat64{Float64: 2, Valid: true}}, adapters.Float(2)},
		{struct{ sql.NullBool }{}, null},
		{struct{ uuid.UUID }{someUUID}, adapters.UUID(someUUID.String())},
	})
}

// prefs gives a string, and passes over all but bytes without an error.
type prefs map[string]string

func (p prefs) Value() (driver.Value, error) {
	text, err := json.Marshal(p)
	return string(text), err
}

func (p *prefs) Scan(src any) error {
	*p = prefs{}
	if b, ok := src.([]byte); ok {
		return json.Unmarshal(b, p)
	}
	return nil
}

// currency does the same, and refuses every sample.
type currency string

func (c currency) Value() (driver.Value, error) {
	if c != "EUR" {
		return nil, errors.New("no such currency")
	}
	return string(c), nil
}

func (c *currency) Scan(src any) error {
	if b, ok := src.([]byte); ok {
		*c = currency(b)
	}
	return nil
}

func TestAScanThatIgnoresStringsIsGivenBytes(t *testing.T) {
	checkStored(t, []stored{
		{prefs{"a": "b"}, adapters.JSON(`{"a":"b"}`)},
		{currency("EUR"), adapters.Text("EUR")},
	})
	m, _ := holding(t, prefs{}, "")
	err := m.Decode(adapters.Record{adapters.Text("a"), adapters.JSON("[1]")}, m.New())
	requireFault(t, err, contracts.ErrSchema, "failed in Scan")
}

// stage is an enum with gaps, stored by name. remote has no value that probing tries.
type (
	stage  int
	remote int
)

func (s stage) Value() (driver.Value, error) {
	if s != 20 {
		return nil, errors.New("no such stage")
	}
	return "closed", nil
}

func (s *stage) Scan(src any) error {
	if src != "closed" {
		return errors.New("no such stage")
	}
	*s = 20
	return nil
}

func (r remote) Value() (driver.Value, error) { return stage(r - 1e6).Value() }
func (*remote) Scan(any) error                { return nil }

func TestAnEnumsColumnIsFoundOrRefusedButNotGuessed(t *testing.T) {
	checkStored(t, []stored{{stage(20), adapters.Text("closed")}})
	checkRefusedTypes(t, []refused{{remote(0), "type is unknown"}})
}

func TestAValuersFaultsAreRefused(t *testing.T) {
	checkRefusedValues(t, []refused{
		{Colour(0), "no such colour"},
		{Colour(9), "panic"},
		{loose{int64(1)}, "gives integer from Value, but its column holds text"},
		{loose{1}, "not a driver.Value"},
		{loose{"\x00"}, "NUL"},
		{attrs{"a": "\x00"}, "NUL"},
		{&deadline{}, "would be read back as unset"},
	})
	m, _ := holding(t, Colour(1), "")
	err := m.Decode(adapters.Record{adapters.Text("a"), adapters.Text("blue")}, m.New())
	requireFault(t, err, contracts.ErrSchema, `column "v"`, "field V", "no such colour")
}

type (
	onlyValuer   string
	onlyScanner  string
	scansACopy   struct{ N int64 }
	neverAnswers struct{}
	Tagged       struct {
		sql.NullString
		Tag string
	}
)

func (onlyValuer) Value() (driver.Value, error)   { return "", nil }
func (*onlyScanner) Scan(any) error               { return nil }
func (s scansACopy) Value() (driver.Value, error) { return s.N, nil }
func (scansACopy) Scan(any) error                 { return nil }
func (neverAnswers) Value() (driver.Value, error) { return nil, nil }
func (*neverAnswers) Scan(any) error              { return nil }

func TestValuersThatCannotRoundTripAreRefused(t *testing.T) {
	checkRefusedTypes(t, []refused{
		{onlyValuer(""), "no sql.Scanner"},
		{onlyScanner(""), "no driver.Valuer"},
		{scansACopy{}, "pointer receiver"},
		{neverAnswers{}, "type is unknown"},
		{Tagged{}, "leaves out its other fields"},
		{struct{ Tagged }{}, "leaves out its other fields"},
		{struct {
			deadline
			Why string
		}{}, "leaves out its other fields"},
	})
}
