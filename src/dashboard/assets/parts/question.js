import { Component, h } from '../preact.js';
import { button } from './elements.js';

/** A modal dialog. The browser keeps the focus inside it, and gives it back afterwards. */
export class Question extends Component {
  componentDidMount() {
    this.base.showModal();
  }

  render({ title, text, yes, tone, answer }) {
    return h(
      'dialog',
      {
        'aria-labelledby': 'question',
        'aria-describedby': 'consequence',
        onClose: () => answer(this.base.returnValue === 'yes'),
      },
      h('h2', { id: 'question' }, title),
      h('p', { id: 'consequence' }, text),
      h(
        'div',
        { class: 'actions' },
        button('Go back', () => this.base.close()),
        button(yes, () => this.base.close('yes'), `solid ${tone}`),
      ),
    );
  }
}
