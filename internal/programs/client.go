// Package programs holds small programs as a developer who knows nothing of
// locks writes them, and races that check their outcome. Each is right where one
// writer runs at a time, and must be right on a server too.
//
// Only tests use it: the conformance suite in one process, and others in several.
package programs

import (
	"context"
	"database/sql"
	"errors"
	"strconv"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

// ErrRefused is a program's own answer that it may not go ahead.
var ErrRefused = errors.New("refused by the application")

const quota = 3

type booking struct {
	ID    string
	Room  int `repo:"index"`
	Night int
}

type entry struct {
	ID      string
	Account string `repo:"index"`
	Amount  int
}

type customer struct {
	ID     string
	Frozen bool
}

type account struct {
	ID      string
	Balance int
	Version int64 `concurrency:"token"`
}

// Call is one run of a program. It can be sent to another process.
type Call struct {
	Action string
	// Number tells the callers of a race apart.
	Number int
}

// Caller runs calls. The program calls pause when it has looked and not yet written.
type Caller interface {
	Do(ctx context.Context, call Call, pause func()) error
}

// Client is a [Caller] on a store of this process.
type Client struct {
	store     *repokit.Store
	suffix    string
	bookings  *repokit.Repository[booking, string]
	ledger    *repokit.Repository[entry, string]
	customers *repokit.Repository[customer, string]
	accounts  *repokit.Repository[account, string]
}

// Open opens the programs' collections, whose names end with the suffix.
func Open(ctx context.Context, store *repokit.Store, suffix string) (*Client, error) {
	c := &Client{store: store, suffix: suffix}
	var errs [4]error
	c.bookings, errs[0] = repokit.For[booking, string](ctx, store, repokit.WithCollection("booking"+suffix))
	c.ledger, errs[1] = repokit.For[entry, string](ctx, store, repokit.WithCollection("entry"+suffix))
	c.customers, errs[2] = repokit.For[customer, string](ctx, store, repokit.WithCollection("customer"+suffix))
	c.accounts, errs[3] = repokit.For[account, string](ctx, store, repokit.WithCollection("account"+suffix))
	return c, errors.Join(errs[:]...)
}

// Do runs the call in a transaction.
func (c *Client) Do(ctx context.Context, call Call, pause func()) error {
	var opts contracts.TxOptions
	switch call.Action {
	case "pay":
		opts.Flow = strategy.Flow{strategy.Read("customer" + c.suffix), strategy.Write("entry"+c.suffix, 1), strategy.Payment()}
	case "join serializably":
		opts.Isolation = sql.LevelSerializable
	}
	return c.store.TransactWith(ctx, opts, func(ctx context.Context) error {
		return actions[call.Action](c, ctx, call.Number, pause)
	})
}

var actions = map[string]func(c *Client, ctx context.Context, number int, pause func()) error{
	"book":              (*Client).book,
	"join":              (*Client).join,
	"join serializably": (*Client).join,
	"withdraw":          (*Client).withdraw,
	"register":          (*Client).register,
	"pay":               (*Client).pay,
	"transfer":          (*Client).transfer,
}

func (c *Client) book(ctx context.Context, number int, pause func()) error {
	taken, err := c.bookings.Find(ctx, query.Query{Where: query.And(query.Eq("room", 7), query.Eq("night", 1))})
	if err != nil {
		return err
	}
	if len(taken) > 0 {
		return ErrRefused
	}
	pause()
	return c.bookings.Add(ctx, &booking{ID: strconv.Itoa(number), Room: 7, Night: 1})
}

func (c *Client) join(ctx context.Context, number int, pause func()) error {
	guests, err := c.bookings.Count(ctx, query.Eq("room", 7))
	if err != nil {
		return err
	}
	if guests >= quota {
		return ErrRefused
	}
	pause()
	return c.bookings.Add(ctx, &booking{ID: strconv.Itoa(number), Room: 7})
}

func (c *Client) withdraw(ctx context.Context, number int, pause func()) error {
	balance, err := c.balance(ctx)
	if err != nil {
		return err
	}
	if balance <= 0 {
		return ErrRefused
	}
	pause()
	return c.ledger.Add(ctx, &entry{ID: strconv.Itoa(number), Account: "ann", Amount: -balance})
}

func (c *Client) balance(ctx context.Context) (sum int, err error) {
	entries, err := c.ledger.Find(ctx, query.Query{Where: query.Eq("account", "ann")})
	for _, e := range entries {
		sum += e.Amount
	}
	return sum, err
}

func (c *Client) register(ctx context.Context, _ int, pause func()) error {
	if _, err := c.customers.Get(ctx, "ann"); !errors.Is(err, contracts.ErrNotFound) {
		return err
	}
	pause()
	return c.customers.Add(ctx, &customer{ID: "ann"})
}

func (c *Client) pay(ctx context.Context, number int, pause func()) error {
	ann, err := c.customers.Get(ctx, "ann")
	if err != nil {
		return err
	}
	if ann.Frozen {
		return ErrRefused
	}
	pause()
	return c.ledger.Add(ctx, &entry{ID: strconv.Itoa(number), Account: "ann", Amount: -1})
}

// transfer moves 1 from ann to bob for an even number, and 3 the other way for an odd one.
func (c *Client) transfer(ctx context.Context, number int, pause func()) error {
	fromKey, toKey, amount := "ann", "bob", 1
	if number%2 == 1 {
		fromKey, toKey, amount = "bob", "ann", 3
	}
	from, err := c.accounts.Get(ctx, fromKey)
	if err != nil {
		return err
	}
	pause()
	to, err := c.accounts.Get(ctx, toKey)
	if err != nil {
		return err
	}
	from.Balance -= amount
	to.Balance += amount
	if err := c.accounts.Update(ctx, from); err != nil {
		return err
	}
	return c.accounts.Update(ctx, to)
}
