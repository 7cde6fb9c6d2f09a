package scripttest

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"

	"mse/pkg/conf"
)

var variable = regexp.MustCompile(`\$\{\w+\}`)

func expandCommand(s *script, names []string) (string, error) {
	s.usage(len(names) > 0, "expand FILE...")

	for _, name := range names {
		expanded := variable.ReplaceAllStringFunc(s.ReadFile(name), func(reference string) string {
			value := os.Expand(reference, s.Getenv)
			if value == "" {
				s.Fatalf("%s: %s is not set", name, reference)
			}

			return value
		})

		s.Check(os.WriteFile(s.MkAbs(name), []byte(expanded), 0o600))
	}

	return "", nil
}

func generateCommand(s *script, args []string) (string, error) {
	s.usage(len(args) == 3, "generate FILE SIZE SEED")

	size, err := conf.ParseSize(args[1])
	s.Check(err)

	file, err := os.Create(s.MkAbs(args[0]))
	s.Check(err)

	body := bodyFlags{size: size}
	_, err = io.Copy(file, body.open(args[2]))

	return "", errors.Join(err, file.Close())
}

func flipCommand(s *script, args []string) (string, error) {
	s.usage(len(args) == 2 || len(args) == 3 && args[1] == "-find", "flip FILE OFFSET, or flip FILE -find TEXT")

	file, err := os.OpenFile(s.MkAbs(args[0]), os.O_RDWR, 0)
	s.Check(err)

	defer file.Close()

	if len(args) == 2 {
		offset, err := strconv.ParseInt(args[1], 0, 64)
		s.Check(err)

		return "", flipBit(file, offset)
	}

	content, err := io.ReadAll(file)
	s.Check(err)

	text := []byte(args[2])
	if !bytes.Contains(content, text) {
		return "", fmt.Errorf("%q is not in %s", text, args[0])
	}

	for start := 0; ; start += len(text) {
		distance := bytes.Index(content[start:], text)
		if distance < 0 {
			return "", nil
		}

		start += distance
		s.Check(flipBit(file, int64(start+len(text)/2)))
	}
}

func flipBit(file *os.File, offset int64) error {
	var content [1]byte
	if _, err := file.ReadAt(content[:], offset); err != nil {
		return err
	}

	content[0] ^= 1
	_, err := file.WriteAt(content[:], offset)

	return errors.Join(err, file.Sync())
}
