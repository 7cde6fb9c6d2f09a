package cache

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/klauspost/compress/gzip"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/esi"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
)

// page is what the parts of one ESI page share.
type page struct {
	includes int
}

// deliverPage sends a reply with its ESI tags carried out.
func (x *exchange) deliverPage() error {
	r := &x.reply
	gzipped := r.traits.Has(meta.Gzipped) || semantics.IsGzipped(r.header)

	claim := x.request.Budget.NewClaim()
	defer claim.Release()

	template, err := x.readTemplate(gzipped, &claim)
	if err != nil {
		return x.failBeforeHead(err)
	}

	// The head leaves before the fragments are known, and any of them may be one user's.
	if x.request.Method == http.MethodHead || esi.HasIncludes(template) {
		semantics.MakePrivate(&r.header, &x.rules.Text)
	}

	// The template's validators say nothing of what it includes.
	r.header.Delete("ETag", "Last-Modified", "Accept-Ranges", "Content-Encoding")
	semantics.DeleteDigests(&r.header)

	if gzipped {
		r.varyByCoding()
	}

	packs := gzipped && semantics.AcceptsGzip(x.request.Header) && claim.Add(budget.Lasting, packerMemory)
	if packs {
		r.header.Add("Content-Encoding", "gzip")
	}

	if begun, err := x.begin(message.UnknownLength); !begun || x.request.Method == http.MethodHead {
		return err
	}

	if x.page == nil {
		x.page = new(page)
	}

	if packs {
		return pack(x, func(packer *gzip.Writer) error { return x.assemble(packer, template) })
	}

	return x.assemble(x, template)
}

func (x *exchange) readTemplate(gzipped bool, claim *budget.Claim) (string, error) {
	r := &x.reply

	// The includes may need its connection.
	if r.origin != nil {
		defer r.origin.Close()
	}

	if x.request.Method == http.MethodHead {
		return "", nil
	}

	var reader io.Reader = &bodyReader{ctx: x.ctx, body: r.body}

	if gzipped {
		plain := &unpacker{packed: reader}
		defer plain.release()

		reader = plain
	} else if coding := r.header.Get("Content-Encoding"); coding != "" {
		return "", fmt.Errorf("ESI cannot read the coding %.40q", coding)
	}

	expected := r.size
	if gzipped {
		expected = r.traits.PlainSize
	}

	return readClaimed(reader, expected, x.policy.ESIMaxSize, claim)
}

// readClaimed reads a page of up to limit bytes, and claims each buffer before it makes it.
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
			return "", errExhausted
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

func (x *exchange) assemble(output io.Writer, template string) error {
	for part := range esi.Parse(template) {
		if part.Fault != "" {
			x.warn("bad ESI markup left out", errors.New(part.Fault))
			continue
		}

		if part.Source == "" {
			if _, err := output.Write(message.Bytes(part.Text)); err != nil {
				return err
			}

			continue
		}

		started, err := x.include(output, part.Source)
		if err != nil && !started && part.Alternative != "" {
			started, err = x.include(output, part.Alternative)
		}

		switch {
		case err != nil && started:
			return err
		case err != nil:
			x.cache.counters.ESIErrors.Add(1)

			if !part.Optional {
				x.warn("ESI include left out", fmt.Errorf("%s: %w", part.Source, err))
			}
		}
	}

	return nil
}
