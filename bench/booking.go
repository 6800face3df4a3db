package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/query"
)

// Booking is one night in a room. No unique index keeps two from colliding.
type Booking struct {
	ID    int64
	Room  int `repo:"index"`
	Night int
}

type hotel struct {
	*repokit.Repository[Booking, int64]
	backend *backend
}

// openHotel opens a table without bookings.
func openHotel(ctx context.Context, b *backend, r *repokitContender) (hotel, error) {
	bookings, err := repokit.For[Booking, int64](ctx, r.Store)
	h := hotel{bookings, b}
	if err != nil {
		return h, err
	}
	return h, h.empty(ctx)
}

// book returns a transaction that books a room unless it is taken. The range makes it one question for all of a room's nights.
func (h hotel) book(room, night int, pause time.Duration) func(context.Context) error {
	return func(ctx context.Context) error {
		taken, err := h.Find(ctx, query.Query{Where: query.And(query.Eq("room", room), query.Ge("night", night), query.Lt("night", night+1))})
		if time.Sleep(pause); err != nil || len(taken) > 0 {
			return err
		}
		return h.Add(ctx, &Booking{Room: room, Night: night})
	}
}

// checkOut checks that there are bookings, of which no two collide, and removes them.
func (h hotel) checkOut(ctx context.Context) error {
	var most int
	err := h.backend.admin.QueryRowContext(ctx, "SELECT count(*) FROM booking GROUP BY room, night ORDER BY 1 DESC LIMIT 1").Scan(&most)
	if err == nil && most != 1 {
		err = fmt.Errorf("a room has %d bookings for one night, want 1", most)
	}
	return errors.Join(err, h.empty(ctx))
}

func (h hotel) empty(ctx context.Context) error { return h.backend.exec(ctx, "TRUNCATE booking") }
