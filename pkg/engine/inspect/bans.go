package inspect

import (
	"context"
	"slices"

	"mse/pkg/engine"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/format"
)

// Ban is a pending ban: some objects of the book have not been tested against it yet.
type Ban struct {
	Book       string `json:"book"`
	Sequence   uint64 `json:"sequence"`
	Expression string `json:"expression"`
}

// Bans returns the pending bans of the selected books.
func (i Inspector) Bans(ctx context.Context) (bans []Ban, err error) {
	err = i.eachBook(ctx, func(book *openBook) error {
		for _, ban := range book.Bans {
			bans = append(bans, Ban{book.Super.ID, ban.Sequence, ban.Expression})
		}

		return nil
	})

	return bans, err
}

// compiledBan is a ban that is ready to be tested. It applies to objects with a lower
// sequence.
type compiledBan struct {
	sequence uint64
	test     engine.BanTest
	broken   bool // its expression does not compile
}

func (i Inspector) compileBans(book *openBook) []compiledBan {
	if i.CompileBan == nil {
		return nil
	}

	var bans []compiledBan

	for _, ban := range book.Bans {
		test, err := i.CompileBan(ban.Expression)
		bans = append(bans, compiledBan{sequence: ban.Sequence, test: test, broken: err != nil})
	}

	return bans
}

// isBanned follows the rule of the server's ban sweep: an object that cannot be tested counts
// as banned.
func (b *openBook) isBanned(bans []compiledBan, stored *ledger.Object, description *format.Description) bool {
	subject := engine.Subject{Label: description.URL(), Status: int(description.Status)}

	return slices.ContainsFunc(bans, func(ban compiledBan) bool {
		switch {
		case stored.First.Sequence >= ban.sequence:
			return false
		case ban.broken:
			return true
		case ban.test.NeedsMeta && subject.Meta == nil:
			head, err := b.readHead(stored)
			if err != nil {
				b.omissions.untested++

				return true
			}

			subject.Meta = head.Meta
		}

		return ban.test.Match(subject)
	})
}
