package main

import (
	"context"
	"database/sql"
	"net/http"
	"time"

	"github.com/shopspring/decimal"

	"github.com/repokit/repokit"
)

// Order is a customer's purchase of one product.
type Order struct {
	ID         int64           `json:"id"`
	CustomerID int64           `json:"customer_id"`
	ProductID  int64           `json:"product_id"`
	Quantity   int             `json:"quantity"`
	Total      decimal.Decimal `json:"total"`
	Status     string          `json:"status" repo:"default"`
	CreatedAt  time.Time       `json:"created_at" repo:"created"`
}

type orderForm struct {
	CustomerID int64 `json:"customer_id"`
	ProductID  int64 `json:"product_id"`
	Quantity   int   `json:"quantity"`
}

// placeOrder begins the transaction with repokit, and lends it to River.
func (s *shop) placeOrder(r *http.Request) (order *Order, err error) {
	form, err := decode[orderForm](r)
	if err != nil {
		return nil, err
	}
	err = s.store.Transact(r.Context(), func(ctx context.Context) (err error) {
		if order, err = s.addOrder(ctx, form); err != nil {
			return err
		}
		err = repokit.Lend(ctx, s.store, func(tx *sql.Tx) error {
			_, err := s.jobs.InsertTx(ctx, tx, confirmation{OrderID: order.ID}, nil)
			return err
		})
		if err != nil {
			return err
		}
		return s.takeFromStock(ctx, order) // if there is too little, the order and the job are rolled back
	})
	return order, err
}

// addOrder, like takeFromStock, works in whichever transaction its context carries.
func (s *shop) addOrder(ctx context.Context, form orderForm) (*Order, error) {
	product, err := s.products.Get(ctx, form.ProductID)
	if err != nil {
		return nil, err
	}
	order := &Order{
		CustomerID: form.CustomerID, ProductID: product.ID, Quantity: form.Quantity,
		Total: product.Price.Mul(decimal.NewFromInt(int64(form.Quantity))),
	}
	return order, s.orders.Add(ctx, order)
}

func (s *shop) takeFromStock(ctx context.Context, order *Order) error {
	_, err := s.products.Mutate(ctx, order.ProductID, func(product *Product) error {
		if product.Stock < order.Quantity {
			return conflict("too few are in stock")
		}
		product.Stock -= order.Quantity
		return nil
	})
	return err
}
