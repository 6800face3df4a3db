package mysession

import (
	"context"
	"database/sql/driver"
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters/internal/mydialect"
	"github.com/repokit/repokit/adapters/internal/mylend"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// party is whose settings are in force in a session.
type party int

const (
	ofAdapter party = iota
	// ofHost are those of the application's pool or transaction, which the session belongs to.
	ofHost
	// ofRawSQL are the adapter's, as the application's SQL has changed them.
	ofRawSQL
)

// turns lets each party's statements run under its own settings, which no rollback takes back on this server.
//
// A change of turn is one SET, sent just before the statement that needs it. It moves the present values into
// user variables, so that nothing has to be read first. Those are NULL again when the host gets the session back.
type turns struct {
	link    Link
	profile *Profile
	// prefix starts the names of the user variables.
	prefix string
	// hosted are the adapter's settings that replace a host's. It is nil if the session is the adapter's own.
	hosted []Setting

	inForce party
	limit   int64 // on a wait for a lock, in seconds, or zero
	sets    int64

	lent    bool // the next statements are the application's
	changes mylend.Changes
	changed bool   // the application's SQL has settings of its own
	home    *place // where the adapter was, while that SQL may be elsewhere
	away    *place // where that SQL was, while the adapter is at home
}

// limitLater notes a limit on waits, and reports whether the next change of turn will put it in force.
func (t *turns) limitLater(seconds int64) bool {
	t.limit = seconds
	return t.inForce == ofHost
}

func (t *turns) limits() []Setting {
	if t.limit == 0 {
		return nil
	}
	seconds := strconv.FormatInt(t.limit, 10)
	return []Setting{{mydialect.LockWaitSettings[0], seconds}, {mydialect.LockWaitSettings[1], seconds}}
}

// before puts in force the settings that a statement needs.
func (t *turns) before(ctx context.Context, sql string) error {
	if strings.HasPrefix(sql, "SET ") {
		t.sets++
	}
	if t.inForce == ofAdapter && !t.lent {
		return nil
	}
	if !t.lent || t.changes.Place && t.home == nil || t.inForce == ofHost {
		if err := t.toAdapter(ctx); err != nil || !t.lent {
			return err
		}
	}
	if t.inForce == ofAdapter {
		if err := t.toRawSQL(ctx); err != nil {
			return err
		}
	}
	if t.changes.Settings {
		t.inForce, t.changed = ofRawSQL, true
	}
	return nil
}

func (t *turns) toAdapter(ctx context.Context) error {
	switch t.inForce {
	case ofHost:
		return t.set(ctx, ofAdapter, t.keep("", t.hostSettings()), assign(t.hosted), assign(t.limits()))
	case ofRawSQL:
		settings := t.profile.Settings()
		if err := t.set(ctx, ofAdapter, t.keep("raw", settings), assign(settings), assign(t.limits())); err != nil {
			return err
		}
	case ofAdapter:
	}
	return t.goHome(ctx)
}

// goHome takes the adapter back to its database and its role.
func (t *turns) goHome(ctx context.Context) error {
	if t.home == nil {
		return nil
	}
	now, err := readPlace(ctx, t.link)
	if err == nil && *now != *t.home {
		t.away, err = now, t.move(ctx, now, t.home)
	}
	if err != nil {
		t.link.Sever() // no statement of the adapter's may run anywhere else
	}
	t.home = nil
	return err
}

func (t *turns) toRawSQL(ctx context.Context) (err error) {
	if t.changes.Place || t.away != nil {
		if t.home, err = readPlace(ctx, t.link); err != nil {
			return err
		}
	}
	if t.away != nil {
		if err := t.move(ctx, t.home, t.away); err != nil {
			t.link.Sever()
			return err
		}
		t.away = nil
	}
	if !t.changed {
		return nil
	}
	return t.set(ctx, ofRawSQL, t.bringBack("raw", t.profile.Settings()))
}

// toHost leaves the session as it was found. Unless last is set, the settings of the application's SQL are kept for its next turn.
func (t *turns) toHost(ctx context.Context, last bool) error {
	var back, raw []string
	if t.inForce != ofHost {
		if err := t.toAdapter(ctx); err != nil {
			return err
		}
		settings := t.hostSettings()
		back = append(t.bringBack("", settings), t.forget("", settings)...)
	}
	if last && t.changed {
		raw = t.forget("raw", t.profile.Settings())
	}
	if back == nil && raw == nil {
		return nil
	}
	return t.set(ctx, ofHost, back, raw)
}

func (t *turns) hostSettings() []Setting {
	return append(slices.Clip(t.hosted), Setting{Name: mydialect.LockWaitSettings[0]}, Setting{Name: mydialect.LockWaitSettings[1]})
}

// set makes assignments, all or none. A server can report an interrupt after it has
// made them, so the statement also notes its own number, from which that can be told.
func (t *turns) set(ctx context.Context, next party, assignments ...[]string) error {
	t.sets++
	turn, value := "@"+t.prefix+"turn", strconv.FormatInt(t.sets, 10)
	if next == ofHost {
		value = "NULL"
	}
	err := Exec(ctx, t.link, "SET "+strings.Join(slices.Concat(assignments...), ", ")+", "+turn+" = "+value)
	if err == nil {
		t.inForce = next
		return nil
	}
	if row, unknown := QueryRow(ctx, t.link, "SELECT "+turn+" <=> "+value+" LIMIT 1"); unknown != nil {
		t.link.Sever()
	} else if sqlconn.Bool(row[0]) {
		t.inForce = next
	}
	return err
}

func assign(settings []Setting) []string {
	return each(settings, func(_ int, s Setting) string { return "SESSION " + s.Name + " = " + s.Value })
}

func (t *turns) keep(whose string, settings []Setting) []string {
	return each(settings, func(i int, s Setting) string { return t.variable(whose, i) + " = @@SESSION." + s.Name })
}

func (t *turns) bringBack(whose string, settings []Setting) []string {
	return each(settings, func(i int, s Setting) string { return "SESSION " + s.Name + " = " + t.variable(whose, i) })
}

func (t *turns) forget(whose string, settings []Setting) []string {
	return each(settings, func(i int, _ Setting) string { return t.variable(whose, i) + " = NULL" })
}

func (t *turns) variable(whose string, i int) string { return "@" + t.prefix + whose + strconv.Itoa(i) }

func each(settings []Setting, spell func(int, Setting) string) []string {
	assignments := make([]string, len(settings))
	for i, s := range settings {
		assignments[i] = spell(i, s)
	}
	return assignments
}

// place is a session's database and role, which take a statement each to change. Either is nil if there is none.
type place struct{ database, role driver.Value }

func readPlace(ctx context.Context, link Link) (*place, error) {
	row, err := QueryRow(ctx, link, "SELECT DATABASE(), CURRENT_ROLE()")
	if err != nil {
		return nil, err
	}
	return &place{row[0], row[1]}, nil
}

// move changes the role first, since a database may be open to only one.
func (t *turns) move(ctx context.Context, from, to *place) error {
	if from.role != to.role {
		role := sqlconn.Text(to.role) // MySQL gives a list that is quoted already
		if to.role == nil {
			role = "NONE"
		} else if t.profile.MariaDB {
			role = mytext.Quote(role)
		}
		if err := Exec(ctx, t.link, "SET ROLE "+role); err != nil {
			return err
		}
	}
	if from.database == to.database || to.database == nil { // there is no way back to having none
		return nil
	}
	return Exec(ctx, t.link, "USE "+mytext.Quote(sqlconn.Text(to.database)))
}
