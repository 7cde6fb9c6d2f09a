package budget

import (
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"mse/pkg/counter"
)

const testSize = 10_000_000

func newTestBudget() *Budget {
	return New(func() int64 { return testSize })
}

func TestClaimsStayWithinTheBudgetAndComeBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		budget, requests := newTestBudget(), 0
		claims := []Claim{budget.NewClaim(), budget.NewClaim(), budget.NewClaim()}
		held := make([]int64, len(claims))

		for range 200 {
			i := rapid.IntRange(0, len(claims)-1).Draw(t, "claim")

			switch action := rapid.IntRange(0, 9).Draw(t, "action"); {
			case action == 0:
				claims[i].Release()
				held[i] = 0
			case action == 1 && requests > 0:
				budget.EndRequest(counter.Stripe(i))
				requests--
			case action <= 3:
				if budget.BeginRequest(counter.Stripe(i)) {
					requests++
				}
			default:
				bytes := rapid.Int64Range(0, testSize/4).Draw(t, "bytes")
				if claims[i].Add(Class(action-4), bytes) {
					held[i] += bytes
				}
			}

			want := held[0] + held[1] + held[2] + int64(requests)*RequestCost
			if used := budget.Used(); used != want || used > testSize {
				t.Fatalf("%d bytes are used, want %d within %d", used, want, testSize)
			}
		}
	})
}

func TestAFloodOfOneClassLeavesRoomForOrdinaryClients(t *testing.T) {
	for flood, spared := range map[Class][]Class{
		Connection: {Request, Download, Fetch, Lasting, Oversize},
		Download:   {Request, Connection},
		Fetch:      {Request, Connection, Download},
		Lasting:    {Request, Connection, Download, Fetch},
		Oversize:   {Request, Connection, Download, Fetch, Lasting},
	} {
		claim := newTestBudget().NewClaim()
		for claim.Add(flood, 1000) {
		}

		for _, class := range spared {
			if !claim.Add(class, RequestCost) {
				t.Errorf("a flood of class %d left no room for class %d", flood, class)
			}
		}
	}
}

func TestCreditOnOtherCoresCausesNoRefusal(t *testing.T) {
	budget := newTestBudget()

	for stripe := range counter.Stripe(stripeCount) {
		budget.BeginRequest(stripe)
		budget.EndRequest(stripe)
	}

	if claim := budget.NewClaim(); !claim.Add(Request, testSize) {
		t.Error("an unused budget refused a claim of its size")
	}
}

func TestCreditCausesNoRefusalOfSimultaneousClaims(t *testing.T) {
	const (
		claimants = 2
		maxSpins  = 20_000
	)

	for range 10_000 {
		// Claims hold 30% of the budget, and credit 50%. Together they pass the ceiling of Lasting.
		budget := newTestBudget()
		budget.used.Store(testSize * 8 / 10)

		for stripe := range counter.Stripe(stripeCount) {
			budget.release(stripe, Request, testSize/creditShare)
		}

		var (
			claims  sync.WaitGroup
			started atomic.Int32
		)

		for range claimants {
			claims.Go(func() {
				started.Add(1)

				// Wait a moment for the other claimant, so that the two overlap.
				for spins := 0; started.Load() < claimants && spins < maxSpins; spins++ {
				}

				if !budget.acquire(0, Lasting, 1) {
					t.Error("a claim was refused although 70% of the budget is unused")
				}
			})
		}

		claims.Wait()
	}
}
