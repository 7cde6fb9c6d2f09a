package scripttest

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"flag"
	"fmt"
	"io"
	"os"

	"github.com/zeebo/xxh3"

	"mse/pkg/conf"
)

// bodyFlags name a body that the origin sends or the client expects.
type bodyFlags struct {
	literal []byte
	isSet   bool
	size    int64
	seed    string
}

func (b *bodyFlags) register(s *script, flags *flag.FlagSet) {
	flags.Func("body", "", func(text string) error {
		b.literal, b.isSet = []byte(text), true

		return nil
	})
	flags.Func("file", "", func(name string) (err error) {
		b.isSet = true
		b.literal, err = os.ReadFile(s.MkAbs(name))

		return err
	})
	flags.Func("size", "", func(text string) (err error) {
		b.isSet = true
		b.size, err = conf.ParseSize(text)

		return err
	})
	flags.StringVar(&b.seed, "seed", "", "")
}

func (b *bodyFlags) open(defaultSeed string) *io.SectionReader {
	if b.size == 0 {
		return io.NewSectionReader(bytes.NewReader(b.literal), 0, int64(len(b.literal)))
	}

	if b.seed != "" {
		defaultSeed = b.seed
	}

	return io.NewSectionReader(noise(xxh3.HashString(defaultSeed)), 0, b.size)
}

// noise is an endless body that does not repeat or compress, and can be read from anywhere.
type noise uint64

func (n noise) ReadAt(p []byte, offset int64) (int, error) {
	var word [8]byte

	for done := 0; done < len(p); {
		position := offset + int64(done)

		binary.LittleEndian.PutUint64(word[:], uint64(position/8))
		binary.LittleEndian.PutUint64(word[:], xxh3.HashSeed(word[:], uint64(n)))
		done += copy(p[done:], word[position%8:])
	}

	return len(p), nil
}

// digest stands for a body that may be too large to hold.
type digest struct {
	length int64
	sum    [sha256.Size]byte
}

func digestOf(body io.Reader) (digest, error) {
	hash := sha256.New()
	length, err := io.Copy(hash, body)

	return digest{length, [sha256.Size]byte(hash.Sum(nil))}, err
}

func (d digest) String() string {
	return fmt.Sprintf("%d bytes (SHA-256 %x)", d.length, d.sum[:4])
}
