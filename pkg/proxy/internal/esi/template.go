package esi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/coding"
	"mse/pkg/proxy/internal/delivery"
	"mse/pkg/proxy/internal/message"
)

// readTemplate reads a reply's whole body, unpacked, into memory that it claims.
func readTemplate(ctx context.Context, reply *delivery.Reply, limit int64, claim *budget.Claim) (string, error) {
	reader := delivery.NewReader(ctx, reply.Body)

	if isGzipped(reply) {
		plain := coding.Unpacker{Packed: reader}
		defer plain.Release()

		return readClaimed(&plain, reply.Traits.PlainSize, limit, claim)
	}

	if name := reply.Header.Get("Content-Encoding"); name != "" {
		return "", fmt.Errorf("ESI cannot read the coding %.40q", name)
	}

	return readClaimed(reader, reply.Size, limit, claim)
}

// readClaimed reads up to limit bytes, and claims each buffer before it makes it.
// The expected size may be message.UnknownLength.
func readClaimed(reader io.Reader, expected, limit int64, claim *budget.Claim) (string, error) {
	const usualSize, largeSize = 16 << 10, 128 << 10

	var page []byte

	for size := cmp.Or(expected+1, usualSize); ; size *= 2 {
		size = min(size, limit+1)

		class := budget.Download
		if size > largeSize {
			class = budget.Lasting
		}

		if !claim.Add(class, size) {
			return "", budget.ErrExhausted
		}

		page = append(make([]byte, 0, size), page...)

		for len(page) < cap(page) {
			n, err := reader.Read(page[len(page):cap(page)])
			if page = page[:len(page)+n]; err == io.EOF && int64(len(page)) <= limit {
				return message.View(page), nil
			} else if err != nil && err != io.EOF {
				return "", err
			}
		}

		if size > limit {
			return "", errors.New("the page is larger than esi_max_size")
		}
	}
}
