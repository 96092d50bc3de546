// Sphinx's usual scores, but with the library's source after the manual and the course.
var Scorer = {
  score: ([page, , , , score]) => (/^nbs\/(?!course\/|guides\/)/.test(page) ? score - 100 : score),
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
