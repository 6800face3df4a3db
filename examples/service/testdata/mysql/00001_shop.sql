-- +goose Up
CREATE TABLE customers (
    id         bigint PRIMARY KEY AUTO_INCREMENT,
    name       varchar(100) NOT NULL UNIQUE,
    email      varchar(200) NOT NULL UNIQUE,
    tier       varchar(20) NOT NULL DEFAULT 'basic',
    created_at timestamp(6) NOT NULL DEFAULT current_timestamp(6)
);

CREATE TABLE products (
    id       bigint PRIMARY KEY AUTO_INCREMENT,
    name     varchar(100) NOT NULL,
    category varchar(100) NOT NULL,
    tags     json NOT NULL,
    price    decimal(10, 2) NOT NULL,
    stock    integer NOT NULL CHECK (stock >= 0)
);

CREATE TABLE orders (
    id          bigint PRIMARY KEY AUTO_INCREMENT,
    customer_id bigint NOT NULL,
    product_id  bigint NOT NULL,
    quantity    integer NOT NULL CHECK (quantity > 0),
    total       decimal(20, 2) NOT NULL,
    status      enum('placed', 'shipped') NOT NULL DEFAULT 'placed',
    created_at  datetime(6) NOT NULL,
    FOREIGN KEY (customer_id) REFERENCES customers (id),
    FOREIGN KEY (product_id) REFERENCES products (id)
);

CREATE TABLE outbox (order_id bigint PRIMARY KEY);

INSERT INTO products (name, category, tags, price, stock) VALUES
    ('Green Tea', 'tea',      '["organic"]',          4.50, 40),
    ('Earl Grey', 'tea',      '[]',                   5.00, 25),
    ('Mint Tea',  'tea',      '["organic", "decaf"]', 3.75, 0),
    ('Teapot',    'crockery', '[]',                   24.00, 2),
    ('Mug',       'crockery', '[]',                   9.00, 12);
