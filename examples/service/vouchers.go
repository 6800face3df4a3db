package main

import (
	"context"
	"database/sql"
	"errors"
	"net/http"
)

// redeemVoucher is code that was there before repokit, and has a transaction of its own. repokit joins that.
func (s *shop) redeemVoucher(r *http.Request) (order *Order, err error) {
	form, err := decode[orderForm](r)
	if err != nil {
		return nil, err
	}
	ctx := r.Context()
	tx, err := s.db.BeginTx(ctx, nil)
	if err != nil {
		return nil, err
	}
	defer tx.Rollback() //nolint:errcheck // after a commit there is nothing to undo

	err = s.store.Join(ctx, tx, func(ctx context.Context) (err error) {
		if order, err = s.addOrder(ctx, form); err != nil {
			return err
		}
		return s.takeFromStock(ctx, order)
	})
	if err != nil {
		return nil, err
	}
	if _, err := s.jobs.InsertTx(ctx, tx, confirmation{OrderID: order.ID}, nil); err != nil {
		return nil, err
	}

	const charge = `UPDATE vouchers SET balance = balance - $1 WHERE code = $2 AND balance >= $1 RETURNING code`
	err = tx.QueryRowContext(ctx, charge, order.Total, r.PathValue("code")).Scan(new(string))
	if errors.Is(err, sql.ErrNoRows) {
		return nil, conflict("the voucher does not cover the order") // the order and the job are rolled back
	} else if err != nil {
		return nil, err
	}
	return order, tx.Commit()
}
