// The blind trial: before and after as X and Y, in an order that is drawn anew for each round.

const ROUNDS = 6; // the fewest in which one answer throughout is under 5 % likely by chance
const SIDES = ["X", "Y"];

class Trial {
  player = new Player();
  #places;
  #rounds = [];
  #heard = new Set();

  constructor(places) {
    this.#places = places;
    bindPlayButton(byId("trial-play"), this.player);
    byId("trial-start").onclick = () => this.#begin();
    for (const button of byId("trial-sides").children) button.onclick = () => this.#hear(button.dataset.side);
    for (const button of byId("trial-votes").children) button.onclick = () => this.#vote(button.dataset.vote);
    this.player.addEventListener("change", () => this.#showState());
    this.player.addEventListener("tick", () => {
      byId("trial-progress").style.width = `${(100 * this.player.positionS) / this.player.place.durationS}%`;
    });
    byId("trial").hidden = false;
  }

  get running() {
    return !byId("trial-question").hidden;
  }

  /** What a key does, if anything. */
  actionOf(key) {
    return { " ": () => this.player.toggle(), x: () => this.#hear("X"), y: () => this.#hear("Y") }[key];
  }

  #begin() {
    this.#rounds = [];
    for (const id of ["trial-invitation", "trial-start", "trial-result"]) byId(id).hidden = true;
    byId("trial-question").hidden = false;
    this.#nextRound();
  }

  #nextRound() {
    const [X, Y] = Math.random() < 0.5 ? ["before", "after"] : ["after", "before"];
    const place = this.#places[this.#rounds.length % this.#places.length];
    this.#rounds.push({ X, Y });
    this.#heard.clear();
    byId("trial-round").textContent = `Round ${this.#rounds.length} of ${ROUNDS}`;
    this.player.load(place, X);
    this.player.play();
    byId("trial-sides").lastElementChild.focus();
  }

  #hear(side) {
    this.player.choose(this.#rounds.at(-1)[side]);
    this.player.play();
  }

  #showState() {
    const side = SIDES.find((name) => this.#rounds.at(-1)[name] === this.player.version);
    if (this.player.playing) this.#heard.add(side);
    const ready = this.#heard.size === SIDES.length;
    markPressed(byId("trial-sides").children, (button) => button.dataset.side === side);
    for (const button of byId("trial-votes").children) button.disabled = !ready;
    byId("trial-prompt").textContent = this.player.problem || (ready ? "Which sounds better?" : "Hear both, then choose.");
  }

  #vote(side) {
    this.#rounds.at(-1).vote = side;
    if (this.#rounds.length < ROUNDS) return this.#nextRound();
    this.player.pause();
    const votesFor = (version) => this.#rounds.filter((round) => round[round.vote] === version).length;
    const [repair, original] = [votesFor("after"), votesFor("before")];
    byId("trial-score").textContent =
      `You preferred the repair in ${repair} of ${ROUNDS} rounds, and the original in ${original}.`;
    byId("trial-meaning").textContent = describeOdds(repair, original);
    byId("trial-answers").replaceChildren(...this.#rounds.map((round) => element("li", {}, describeRound(round))));
    byId("trial-round").textContent = "";
    byId("trial-question").hidden = true;
    Object.assign(byId("trial-start"), { hidden: false, textContent: "Try again" });
    byId("trial-result").hidden = false;
    byId("trial-result").focus();
  }
}

function describeRound(round) {
  const choice = { after: "You chose the repair.", before: "You chose the original." }[round[round.vote]];
  return `The repair was ${round.X === "after" ? "X" : "Y"}. ${choice ?? "You could not tell."}`;
}

/** The sign test: how often tossing a coin for each choice would lean this far, to either side. */
function describeOdds(repair, original) {
  const choices = repair + original;
  if (repair === original) return "You had no preference.";
  let [ways, leaning] = [1, 0];
  for (let fewer = 0; fewer <= Math.min(repair, original); fewer++) {
    leaning += 2 * ways;
    ways *= (choices - fewer) / (fewer + 1);
  }
  const chance = leaning / 2 ** choices;
  if (chance > 0.5) return "That could well be chance.";
  const odds = `Guessing leans that far in ${Math.round(100 * chance)} % of trials`;
  return chance < 0.05 ? `${odds}, so you very likely heard a difference.` : `${odds}, so it could be chance.`;
}
