//go:build unix

package faults

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/adapters/postgres"
	"github.com/repokit/repokit/contracts"
)

// connectors are the ways in which a worker can reach its store.
var connectors = map[string]func(ctx context.Context, url string) (adapters.Adapter, error){
	"by URL":    adapters.Open,
	"on lib-pq": fromDB("postgres"),
	"on pgx":    fromDB("pgx"),
	"on go-sql-driver": func(_ context.Context, url string) (adapters.Adapter, error) {
		db, err := mysqlPool(url)
		return mysql.FromDB(db), err
	},
}

func fromDB(driver string) func(context.Context, string) (adapters.Adapter, error) {
	return func(_ context.Context, url string) (adapters.Adapter, error) {
		db, err := sql.Open(driver, url+"&target_session_attrs=primary")
		return postgres.FromDB(db), err
	}
}

// breather leaves the cores to a server's recovery.
const breather = 20 * time.Millisecond

// payOnOrder makes each payment that it is told to, repeats the call after any
// error until it is acknowledged, and reports every answer.
func payOnOrder(ctx context.Context, j *job) error {
	s, err := connectTill(ctx, j)
	for errors.Is(err, contracts.ErrUnavailable) && ctx.Err() == nil {
		time.Sleep(breather)
		s, err = connectTill(ctx, j)
	}
	if err != nil {
		return err
	}
	fmt.Println()

	calls := 0
	for line := range j.orders {
		var o order
		if err := json.Unmarshal(line, &o); err != nil {
			return err
		}
		for failures := 0; ctx.Err() == nil; failures++ {
			p := s.payment(o, callName(j.Name, calls))
			calls++
			limited, cancel := context.WithTimeout(ctx, patience)
			a, err := p.answer(p.call(limited))
			cancel()
			if err != nil {
				return err
			}
			if a.Outcome == unknown {
				return fmt.Errorf("the outcome is unknown, though no outage lasts until a deadline: %+v", a)
			}
			if j.report(a); a.acknowledged() {
				break
			}
			if failures > 0 {
				time.Sleep(breather)
			}
		}
	}
	return errors.Join(ctx.Err(), s.store.Close())
}

func connectTill(ctx context.Context, j *job) (till, error) {
	adapter, err := connectors[j.Connector](ctx, j.URL)
	if err != nil {
		return till{}, err
	}
	store, err := repokit.New(ctx, adapter, withReceipts)
	if err != nil {
		return till{}, err
	}
	s, err := tillIn(ctx, store)
	if err != nil {
		return till{}, errors.Join(err, store.Close())
	}
	return s, nil
}

func callName(worker string, calls int) string { return fmt.Sprint(worker, "/", calls) }

// payer is the test's handle on a line of workers, each of which takes over the
// orders that the one before it had not seen acknowledged.
type payer struct {
	t      *testing.T
	job    job
	worker *worker[answer]
	heard  int // of the worker's reports

	open    []order
	answers []answer // a call that a kill interrupted has an unknown outcome
	kills   int
}

func startPayer(t *testing.T, name, connector, url string) *payer {
	p := &payer{t: t, job: job{Name: name, Connector: connector, URL: url}}
	p.start()
	return p
}

func (p *payer) name() string { return fmt.Sprint(p.job.Name, ".", p.kills) }

func (p *payer) start() {
	j := p.job
	j.Name = p.name()
	p.worker, p.heard = startWorker[answer](p.t, "payer", j), 0
	p.worker.begin()
	p.worker.require(func() bool { return p.worker.ready })
	for _, o := range p.open {
		p.worker.order(o)
	}
}

func (p *payer) order(o order) {
	p.open = append(p.open, o)
	p.worker.order(o)
}

// listen takes in new reports, and says whether at most that many orders are open. The worker must be locked, or have ended.
func (p *payer) listen(open int) bool {
	for _, a := range p.worker.reports[p.heard:] {
		p.heard++
		p.answers = append(p.answers, a)
		if a.acknowledged() {
			p.open = p.open[1:]
		}
	}
	return len(p.open) <= open
}

// await returns once at most that many orders are open.
func (p *payer) await(open int) {
	p.t.Helper()
	p.worker.require(func() bool { return p.listen(open) })
}

// awaitEvent returns true once the channel is closed, or false once no order is open.
func (p *payer) awaitEvent(event <-chan struct{}) bool {
	p.t.Helper()
	came := func() bool {
		select {
		case <-event:
			return true
		default:
			return false
		}
	}
	w, returned := p.worker, make(chan struct{})
	defer close(returned)
	go func() {
		select {
		case <-event:
			w.change(func() {})
		case <-returned:
		}
	}()
	w.require(func() bool { return came() || p.listen(0) })
	return came()
}

// kill ends the worker, in whatever call it is. The next start takes over.
func (p *payer) kill() {
	p.t.Helper()
	p.worker.kill()
	if !p.listen(0) {
		p.answers = append(p.answers, answer{order: p.open[0], Call: callName(p.name(), p.heard), Outcome: unknown})
	}
	p.kills++
}
