package main

import (
	"context"
	"fmt"

	"github.com/riverqueue/river"
)

// confirmation is the job that tells a customer of an order.
type confirmation struct {
	OrderID int64 `json:"order_id"`
}

func (confirmation) Kind() string { return "confirmation" }

// confirmOrder always finds its order, because the two were committed together.
func (s *shop) confirmOrder(ctx context.Context, job *river.Job[confirmation]) error {
	order, err := s.orders.Get(ctx, job.Args.OrderID)
	if err != nil {
		return err
	}
	customer, err := s.customers.Get(ctx, order.CustomerID)
	if err != nil {
		return err
	}
	return s.mail(customer.Email, fmt.Sprintf("Thank you, %s. Your order comes to %s.", customer.Name, order.Total.StringFixed(2)))
}
