package cache

import (
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/klauspost/compress/gzip"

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

	template, err := x.readTemplate(gzipped)
	if err != nil {
		return x.failBeforeHead(err)
	}

	// The template's validators say nothing of what it includes.
	r.header.Delete("ETag", "Last-Modified", "Accept-Ranges", "Content-Encoding")
	semantics.DeleteDigests(&r.header)

	if gzipped {
		r.varyByCoding()
	}

	packs := gzipped && semantics.AcceptsGzip(x.request.Header)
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

func (x *exchange) readTemplate(gzipped bool) (string, error) {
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

	template, err := io.ReadAll(io.LimitReader(reader, x.policy.ESIMaxSize+1))
	if err == nil && int64(len(template)) > x.policy.ESIMaxSize {
		err = errors.New("the page is larger than esi_max_size")
	}

	return message.View(template), err
}

func (x *exchange) assemble(output io.Writer, template string) error {
	for part := range esi.Parse(template) {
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
