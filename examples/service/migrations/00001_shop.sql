-- +goose Up
CREATE TABLE customers (
    id         bigserial PRIMARY KEY,
    name       text NOT NULL UNIQUE,
    email      text NOT NULL,
    tier       text NOT NULL DEFAULT 'basic',
    created_at timestamptz NOT NULL DEFAULT now()
);
CREATE UNIQUE INDEX customers_email ON customers (lower(email));

CREATE TABLE products (
    id       bigserial PRIMARY KEY,
    name     text NOT NULL,
    category text NOT NULL,
    tags     text[] NOT NULL DEFAULT '{}',
    price    numeric(10, 2) NOT NULL,
    stock    integer NOT NULL CHECK (stock >= 0)
);

CREATE TABLE orders (
    id          bigserial PRIMARY KEY,
    customer_id bigint NOT NULL REFERENCES customers,
    product_id  bigint NOT NULL REFERENCES products,
    quantity    integer NOT NULL CHECK (quantity > 0),
    total       numeric(20, 2) NOT NULL,
    status      text NOT NULL DEFAULT 'placed',
    created_at  timestamptz NOT NULL
);

CREATE TABLE vouchers (
    code    text PRIMARY KEY,
    balance numeric(10, 2) NOT NULL CHECK (balance >= 0)
);

-- +goose Down
DROP TABLE vouchers, orders, products, customers;
